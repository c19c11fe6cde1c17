import { encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import {
  createIcmpv6Error,
  DISCOVERY_HOP_LIMIT,
  type DiscoveryMessage,
  encodeDiscovery,
  encodeIcmpv6,
  encodeIpv6,
  fragmentIpv6,
  type Icmpv6Message,
  Icmpv6Type,
  Icmpv6UnreachableCode,
  type Ipv6Address,
  ipv6MulticastMac,
  type Ipv6PacketInit,
  isIpv6Multicast,
  NextHeader,
} from "../../ipv6/mod.ts";
import type { TcpSegment } from "../../tcp/mod.ts";
import type { Context } from "../_context.ts";
import type { SendQueue } from "../link/_send_queue.ts";
import { type Addressing, IpSender, outward } from "../network/_ip_sender.ts";
import type { IcmpErrorKind, Path } from "../socket/_link_context.ts";
import { writeIpv6TcpFrame } from "./_tcp_frames.ts";

export type Ipv6ErrorKind =
  | IcmpErrorKind
  | "scope"
  | "reassembly"
  | "field"
  | "protocol"
  | "option";

/** RFC 4443 §3. */
const ICMP_ERRORS: Record<Ipv6ErrorKind, { type: number; code: number }> = {
  port: { type: Icmpv6Type.Unreachable, code: Icmpv6UnreachableCode.Port },
  host: { type: Icmpv6Type.Unreachable, code: Icmpv6UnreachableCode.Address },
  prohibited: { type: Icmpv6Type.Unreachable, code: Icmpv6UnreachableCode.Prohibited },
  scope: { type: Icmpv6Type.Unreachable, code: Icmpv6UnreachableCode.BeyondScope },
  hops: { type: Icmpv6Type.TimeExceeded, code: 0 },
  reassembly: { type: Icmpv6Type.TimeExceeded, code: 1 },
  field: { type: Icmpv6Type.ParameterProblem, code: 0 },
  protocol: { type: Icmpv6Type.ParameterProblem, code: 1 },
  option: { type: Icmpv6Type.ParameterProblem, code: 2 },
};
/** IPv6 could hold 40 bytes more, but links have made room for IPv4's largest packet. */
const MAX_OFFLOADED_LENGTH = 0xffff;
const TCP_HEADERS_LENGTH = 40 + 20;

/** Wraps one link's outgoing packets in IPv6 and Ethernet. */
export class Ipv6Sender extends IpSender<Ipv6Address> {
  readonly mss: number;
  readonly #context: Context;
  readonly #queue: SendQueue;

  constructor(context: Context, queue: SendQueue) {
    super();
    this.mss = context.mtu - TCP_HEADERS_LENGTH;
    this.#context = context;
    this.#queue = queue;
  }

  get maxOffloadSize(): number {
    const { offload, offloadIpv6 } = this.#queue.link;
    return offload && offloadIpv6 ? MAX_OFFLOADED_LENGTH - TCP_HEADERS_LENGTH : 0;
  }

  transmitTcp(path: Path<Ipv6Address>, segment: TcpSegment, mss: number): void {
    const isOffloaded = this.maxOffloadSize > 0;
    this.#queue.transmit(
      writeIpv6TcpFrame(path, segment, { sourceMac: this.#context.mac, isOffloaded }),
      isOffloaded ? { segmentSize: segment.payload.length > mss ? mss : 0 } : undefined,
    );
  }

  /** `pointer` is the offset in `about` of the field at fault, where the kind has one. */
  sendError(
    addressing: Addressing<Ipv6Address>,
    about: Ipv6PacketInit,
    kind: Ipv6ErrorKind,
    pointer = 0,
  ): void {
    // RFC 4443 §2.4: two machines could trade errors about errors for ever.
    if (about.protocol === NextHeader.Icmpv6 && about.payload[0] < Icmpv6Type.EchoRequest) return;
    this.sendIcmp(
      addressing,
      createIcmpv6Error(about, { ...ICMP_ERRORS[kind], parameter: pointer }),
    );
  }

  sendIcmp(addressing: Addressing<Ipv6Address>, message: Icmpv6Message): void {
    this.send(addressing, NextHeader.Icmpv6, encodeIcmpv6(message, outward(addressing)));
  }

  sendDiscovery(addressing: Addressing<Ipv6Address>, message: DiscoveryMessage): void {
    const payload = encodeDiscovery(message, outward(addressing));
    this.send(addressing, NextHeader.Icmpv6, payload, DISCOVERY_HOP_LIMIT);
  }

  /** A packet for a group goes to the group's MAC address, whatever `addressing` says. */
  send(
    addressing: Addressing<Ipv6Address>,
    protocol: number,
    payload: Uint8Array,
    hopLimit?: number,
  ): void {
    const { remoteAddress, mac } = addressing;
    const packet = { ...outward(addressing), protocol, hopLimit, payload };
    const frame = {
      destination: isIpv6Multicast(remoteAddress) ? ipv6MulticastMac(remoteAddress) : mac,
      source: this.#context.mac,
      etherType: EtherType.Ipv6,
    };
    for (const part of fragmentIpv6(packet, this.#context.mtu)) {
      this.#queue.send(encodeEthernet({ ...frame, payload: encodeIpv6(part) }));
    }
  }
}

/** The addressing of a packet from `localAddress` to `group`. */
export function toGroup(localAddress: Ipv6Address, group: Ipv6Address): Addressing<Ipv6Address> {
  return { localAddress, remoteAddress: group, mac: ipv6MulticastMac(group) };
}
