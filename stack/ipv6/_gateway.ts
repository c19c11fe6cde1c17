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
import {
  GATEWAY,
  gatewayAddressFor,
  isGateway,
  isOffLink,
  isUnicast,
  parseHostname,
  UNSPECIFIED,
  unwrap,
  wrap,
} from "./_addresses.ts";
import { resolveWithDns64 } from "./_dns64.ts";
import { Ipv6Guests } from "./_guests.ts";
import { Ipv6Layer } from "./_layer.ts";
import { Router } from "./_router.ts";
import type { GatewayIpv6, GatewayIpv6Parts } from "./types.ts";

const IPV4_BROADCAST = 0xffff_ffff;

/** What IPv6 addresses mean to a gateway, on all of its links. */
export class Ipv6Gateway implements GatewayIpv6 {
  readonly address = formatIpv6Address(GATEWAY);
  readonly format = formatIpv6Address;
  readonly parse = parseHostname;
  readonly isOffLink = isOffLink;
  readonly dns64 = resolveWithDns64;
  readonly #parts: GatewayIpv6Parts;
  readonly #guests: Ipv6Guests;

  constructor(parts: GatewayIpv6Parts) {
    this.#parts = parts;
    this.#guests = new Ipv6Guests(parts.links);
  }

  attach(nic: NetworkInterface): IpLayer {
    return new Ipv6Layer(nic, (sender) => new Router(nic, sender, this.#parts, this.#guests));
  }

  unwrap(address: Ipv6Address): IpAddress {
    if (isGateway(address)) return this.#parts.subnet.address;
    return isIpv6Multicast(address) ? IPV4_BROADCAST : unwrap(address) ?? address;
  }

  nameOf(address: Ipv6Address): string {
    const wrapped = unwrap(address);
    return wrapped === undefined ? formatIpv6Address(address) : this.#parts.nameOf(wrapped);
  }

  listenerName(hostname: string): string | undefined {
    const address = parseHostname(hostname);
    if (address === undefined) return;
    if (address === UNSPECIFIED || isGateway(address)) return "";
    if (isUnicast(address)) return this.nameOf(address);
    throw new TypeError(`Cannot listen at the hostname ${JSON.stringify(hostname)}`);
  }

  sourceFor({ remoteAddress, localAddress }: NextHop, bound: IpAddress): IpAddress {
    if (typeof remoteAddress === "number") {
      if (typeof bound === "number") return bound;
      throw new NetworkError("unreachable", "Cannot send to an IPv4 address from an IPv6 one");
    }
    if (typeof bound === "bigint") return bound;
    if (bound !== this.#parts.subnet.address) return wrap(bound);
    // The gateway has several addresses, and an answer must come from the one that was asked.
    const wasAsked = typeof localAddress === "bigint" && this.unwrap(localAddress) === bound;
    return wasAsked ? localAddress : gatewayAddressFor(remoteAddress);
  }

  async route(address: Ipv6Address): Promise<NextHop> {
    const [nic] = this.#parts.links.interfaces;
    if (nic && isIpv6Multicast(address)) return { nic, remoteAddress: address, mac: BROADCAST_MAC };
    return await this.#guests.route(address);
  }

  routeToNewest(): Promise<NextHop> | undefined {
    return this.#guests.routeToNewest();
  }
}
