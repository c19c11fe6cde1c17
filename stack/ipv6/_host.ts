import { BROADCAST_MAC } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import {
  formatIpv6Address,
  type IpAddress,
  type Ipv6Address,
  isIpv6Multicast,
} from "../../ipv6/mod.ts";
import type { IpLayer, NetworkInterface } from "../network/_network_interface.ts";
import type { NextHop } from "../network/_return_path.ts";
import { hasLinkScope, parseHostname, UNSPECIFIED } from "./_addresses.ts";
import { Ipv6Layer } from "./_layer.ts";
import { Slaac } from "./_slaac.ts";
import type { HostIpv6 } from "./types.ts";

/** A host's IPv6. All that it has learned belongs to its link, and goes with that. */
export class Ipv6Host implements HostIpv6 {
  readonly format = formatIpv6Address;
  readonly parse = parseHostname;
  #layer: Ipv6Layer<Slaac> | undefined;

  get address(): string | undefined {
    return textOf(this.#slaac?.address.value);
  }

  get dnsServer(): string | undefined {
    return textOf(this.#slaac?.dnsServer.value);
  }

  attach(nic: NetworkInterface): IpLayer {
    return this.#layer = new Ipv6Layer(nic, (sender) => new Slaac(nic, sender));
  }

  listenerName(hostname: string): string | undefined {
    const address = parseHostname(hostname);
    if (address === undefined) return;
    return address === UNSPECIFIED || this.#slaac?.owns(address) ? "" : hostname;
  }

  sourceFor({ nic, remoteAddress, localAddress }: NextHop, bound: IpAddress): IpAddress {
    if (typeof remoteAddress === "number") return bound;
    const { node } = nic.ipv6 as Ipv6Layer;
    const wasAsked = typeof localAddress === "bigint" && node.owns(localAddress);
    return wasAsked ? localAddress : node.sourceFor(remoteAddress);
  }

  async requestAddress(signal?: AbortSignal): Promise<string> {
    signal?.throwIfAborted();
    while (this.address === undefined) await this.#liveLayer().node.awaitAddress(signal);
    return this.address;
  }

  async route(address: IpAddress): Promise<NextHop> {
    const { nic, node, neighborCache } = this.#liveLayer();
    const remoteAddress = typeof address === "bigint" ? address : translate(address, node);
    if (node.address.value === undefined && !hasLinkScope(remoteAddress)) {
      throw new NetworkError("unreachable", "The host has no IPv6 address yet");
    }
    if (isIpv6Multicast(remoteAddress)) return { nic, remoteAddress, mac: BROADCAST_MAC };
    const nextHop = node.isNeighbor(remoteAddress) ? remoteAddress : node.router.value;
    if (nextHop === undefined) throw new NetworkError("unreachable", "The host has no router");
    return { nic, remoteAddress, mac: await neighborCache.resolve(nextHop) };
  }

  get #slaac(): Slaac | undefined {
    return this.#layer?.nic.isClosed ? undefined : this.#layer?.node;
  }

  #liveLayer(): Ipv6Layer<Slaac> {
    if (!this.#slaac) throw new NetworkError("unreachable", "No link is attached");
    return this.#layer!;
  }
}

/** RFC 6052 §2.2. */
function translate(address: number, { nat64Prefix: { value: prefix } }: Slaac): Ipv6Address {
  if (prefix === undefined) throw new NetworkError("unreachable", "The host has no address yet");
  return prefix | BigInt(address);
}

function textOf(address: Ipv6Address | undefined): string | undefined {
  return address === undefined ? undefined : formatIpv6Address(address);
}
