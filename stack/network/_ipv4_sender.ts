import { type ArpPacket, encodeArp, encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import {
  createIcmpError,
  encodeIcmp,
  encodeIpv4,
  fragmentIpv4,
  IcmpType,
  IpProtocol,
  type Ipv4PacketInit,
  UnreachableCode,
} from "../../ipv4/mod.ts";
import type { TcpSegment } from "../../tcp/mod.ts";
import type { Context } from "../_context.ts";
import type { SendQueue } from "../link/_send_queue.ts";
import type { IcmpErrorKind, Path } from "../socket/_link_context.ts";
import { type Addressing, IpSender, outward } from "./_ip_sender.ts";
import { writeTcpFrame } from "./_tcp_frames.ts";

type Ipv4ErrorKind = IcmpErrorKind | "protocol" | "reassembly";

/** RFC 792. */
const ICMP_ERRORS: Record<Ipv4ErrorKind, { type: number; code: number }> = {
  port: { type: IcmpType.Unreachable, code: UnreachableCode.Port },
  host: { type: IcmpType.Unreachable, code: UnreachableCode.Host },
  prohibited: { type: IcmpType.Unreachable, code: UnreachableCode.Prohibited },
  protocol: { type: IcmpType.Unreachable, code: UnreachableCode.Protocol },
  hops: { type: IcmpType.TimeExceeded, code: 0 },
  reassembly: { type: IcmpType.TimeExceeded, code: 1 },
};
const MAX_PACKET_LENGTH = 0xffff;
const HEADER_LENGTH = 20;
const TCP_HEADERS_LENGTH = HEADER_LENGTH + 20;

/** Wraps one link's outgoing packets in IPv4 and Ethernet. */
export class Ipv4Sender extends IpSender<number> {
  readonly mss: number;
  readonly #context: Context;
  readonly #queue: SendQueue;
  #nextId = 0;

  constructor(context: Context, queue: SendQueue) {
    super();
    this.mss = context.mtu - TCP_HEADERS_LENGTH;
    this.#context = context;
    this.#queue = queue;
  }

  get maxOffloadSize(): number {
    return this.#queue.link.offload ? MAX_PACKET_LENGTH - TCP_HEADERS_LENGTH : 0;
  }

  /** Builds the frame once, in place. */
  transmitTcp(path: Path<number>, segment: TcpSegment, mss: number): void {
    const { length } = segment.payload;
    const isOffloaded = !!this.#queue.link.offload;
    const envelope = { sourceMac: this.#context.mac, id: this.#takeId(), isOffloaded };
    this.#queue.transmit(
      writeTcpFrame(path, segment, envelope),
      isOffloaded ? { segmentSize: length > mss ? mss : 0 } : undefined,
    );
  }

  sendError(addressing: Addressing<number>, about: Ipv4PacketInit, kind: Ipv4ErrorKind): void {
    this.send(addressing, IpProtocol.Icmp, encodeIcmp(createIcmpError(about, ICMP_ERRORS[kind])));
  }

  send(addressing: Addressing<number>, protocol: number, payload: Uint8Array): void {
    if (payload.length > MAX_PACKET_LENGTH - HEADER_LENGTH) {
      throw new RangeError("Cannot send more than 64 KiB at once");
    }
    const packet = { ...outward(addressing), protocol, id: this.#takeId(), payload };
    const frame = {
      destination: addressing.mac,
      source: this.#context.mac,
      etherType: EtherType.Ipv4,
    };
    for (const part of fragmentIpv4(packet, this.#context.mtu)) {
      this.#queue.send(encodeEthernet({ ...frame, payload: encodeIpv4(part) }));
    }
  }

  sendArp(destination: number, packet: Omit<ArpPacket, "senderMac">): void {
    const source = this.#context.mac;
    const payload = encodeArp({ ...packet, senderMac: source });
    this.#queue.send(encodeEthernet({ destination, source, etherType: EtherType.Arp, payload }));
  }

  #takeId(): number {
    return this.#nextId = (this.#nextId + 1) & 0xffff;
  }
}
