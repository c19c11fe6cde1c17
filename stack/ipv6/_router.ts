import { ignore } from "../../internal/errors.ts";
import {
  ALL_NODES,
  type DiscoveryMessage,
  formatIpv6Address,
  Icmpv6Type,
  type Ipv6Address,
  isIpv6LinkLocal,
  isIpv6Multicast,
  type RouterAdvertisement,
} from "../../ipv6/mod.ts";
import { DhcpPort, Dhcpv6Port } from "../../udp/mod.ts";
import type { Context } from "../_context.ts";
import { isUnicast as isIpv4Unicast } from "../_subnet.ts";
import type { NetworkInterface } from "../network/_network_interface.ts";
import type { Path } from "../socket/_link_context.ts";
import {
  GATEWAY,
  gatewayAddressFor,
  isGateway,
  isOffLink,
  NAT64_PREFIX,
  PREFIX,
  ROUTER,
  UNSPECIFIED,
  unwrap,
} from "./_addresses.ts";
import { ALL_DHCP_SERVERS, answerDhcpv6 } from "./_dhcpv6_server.ts";
import type { Ipv6Guests } from "./_guests.ts";
import type { Ipv6Node } from "./_layer.ts";
import { type Ipv6Sender, toGroup } from "./_sender.ts";
import type { GatewayIpv6Parts } from "./types.ts";

/** The first few come sooner, for a guest that missed one as it started (RFC 4861 §6.2.4). */
const FIRST_INTERVALS_MS = [16_000, 16_000];
const INTERVAL_MS = 5 * 60_000;
/** In seconds. Each is the longest that its field holds, as a guest's clock may leap in a pause. */
const INFINITE_LIFETIME = 0xffff_ffff;
const ROUTER_LIFETIME = 0xffff;
const NAT64_LIFETIME = 0xfff8;

/** A gateway on one link: it advertises itself, and takes packets for any destination. */
export class Router implements Ipv6Node {
  readonly isRouter = true;
  readonly #nic: NetworkInterface;
  readonly #sender: Ipv6Sender;
  readonly #parts: GatewayIpv6Parts;
  readonly #guests: Ipv6Guests;
  #stopAdvertising = ignore;

  constructor(
    nic: NetworkInterface,
    sender: Ipv6Sender,
    parts: GatewayIpv6Parts,
    guests: Ipv6Guests,
  ) {
    this.#nic = nic;
    this.#sender = sender;
    this.#parts = parts;
    this.#guests = guests;
    this.reset();
  }

  owns(address: Ipv6Address): boolean {
    return isGateway(address) || this.#parts.isServed(formatIpv6Address(address));
  }

  /** Wrapping must not get an IPv4 broadcast or group past the checks of the IPv4 layer. */
  accepts(address: Ipv6Address): boolean {
    const wrapped = unwrap(address);
    return wrapped === undefined || isIpv4Unicast(wrapped, this.#parts.subnet);
  }

  /** A guest at a wrapped address would pass for an IPv4 machine, or for a name. */
  acceptsFrom(address: Ipv6Address): boolean {
    return !isGateway(address) && unwrap(address) === undefined;
  }

  /** RFC 4291 §2.5.6. */
  isInScope(source: Ipv6Address, destination: Ipv6Address): boolean {
    return !isIpv6LinkLocal(source) || !isOffLink(destination);
  }

  isNeighbor(): boolean {
    return true;
  }

  sourceFor(peer: Ipv6Address): Ipv6Address {
    return gatewayAddressFor(peer);
  }

  receiveDiscovery(message: DiscoveryMessage, path: Path<Ipv6Address>): void {
    if (message.type !== Icmpv6Type.RouterSolicitation) return;
    const hasAddress = path.remoteAddress !== UNSPECIFIED;
    const addressing = hasAddress ? { ...path, localAddress: ROUTER } : toGroup(ROUTER, ALL_NODES);
    this.#sender.sendDiscovery(addressing, advertisementOf(this.#nic.context));
  }

  takeUdp(path: Path<Ipv6Address>, data: Uint8Array): boolean {
    const { localAddress, localPort, remoteAddress } = path;
    const { udpPorts, subnet, context } = this.#parts;
    const isToGroup = isIpv6Multicast(localAddress);
    const isForUs = isToGroup || isGateway(localAddress) || unwrap(localAddress) === subnet.address;
    if (!isForUs || udpPorts.receiverAt("", localPort)) return false;
    // IPv4's DHCP server is not to be reached by IPv6.
    if (localPort !== Dhcpv6Port.Server) return localPort === DhcpPort.Server;
    if (isToGroup && localAddress !== ALL_DHCP_SERVERS) return false;

    const reply = answerDhcpv6(data, context.mac);
    const source = isToGroup ? gatewayAddressFor(remoteAddress) : localAddress;
    if (reply) this.#sender.sendUdp({ ...path, localAddress: source }, reply);
    return true;
  }

  learned(address: string, mac: number, isNew: boolean): void {
    this.#guests.noteUse(this.#nic, address, mac, isNew);
  }

  forgot(address: string): void {
    this.#guests.dropClaim(this.#nic, address);
  }

  /** The guest may be another, or one from the past, so it is greeted as on a new link. */
  reset(): void {
    this.#stopAdvertising();
    this.#advertiseAfter(0, FIRST_INTERVALS_MS);
  }

  close(): void {
    this.#stopAdvertising();
    this.#guests.forget(this.#nic);
  }

  /**
   * The timer runs through a pause, which leaves one advertisement waiting in the queue. A guest
   * whose clock has leapt thus hears of its router as soon as it wakes.
   */
  #advertiseAfter(delayMs: number, [nextMs = INTERVAL_MS, ...laterMs]: number[]): void {
    const { context, queue } = this.#nic;
    let isStopped = false;
    const cancelTimer = context.clock.schedule(delayMs, async () => {
      this.#sender.sendDiscovery(toGroup(ROUTER, ALL_NODES), advertisementOf(context));
      await queue.drained();
      if (!isStopped) this.#advertiseAfter(nextMs, laterMs);
    });
    this.#stopAdvertising = () => {
      isStopped = true;
      cancelTimer();
    };
  }
}

function advertisementOf({ mac, mtu }: Context): RouterAdvertisement {
  const lifetimes = { validLifetime: INFINITE_LIFETIME, preferredLifetime: INFINITE_LIFETIME };
  return {
    type: Icmpv6Type.RouterAdvertisement,
    hopLimit: 64,
    otherConfiguration: true,
    lifetime: ROUTER_LIFETIME,
    options: {
      sourceMac: mac,
      mtu,
      prefixes: [{ prefix: PREFIX, length: 64, onLink: true, autonomous: true, ...lifetimes }],
      dnsServers: [{ addresses: [GATEWAY], lifetime: INFINITE_LIFETIME }],
      nat64Prefixes: [{ prefix: NAT64_PREFIX, length: 96, lifetime: NAT64_LIFETIME }],
    },
  };
}
