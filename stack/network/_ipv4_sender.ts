import { encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import { EMPTY } from "../../internal/bytes.ts";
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
import { encodeTcp, type TcpSegment, type TcpSegmentInit } from "../../tcp/mod.ts";
import { encodeUdp } from "../../udp/mod.ts";
import type { Context } from "../_context.ts";
import type { SendQueue } from "../link/_send_queue.ts";
import type { IcmpErrorKind, PacketSender, Path } from "../socket/_link_context.ts";
import { writeTcpFrame } from "./_tcp_frames.ts";

/** Who a packet goes between. */
type Addressing = Pick<Path, "localAddress" | "remoteAddress" | "mac">;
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
export class Ipv4Sender implements PacketSender {
  readonly mss: number;
  readonly #context: Context;
  readonly #queue: SendQueue;
  #nextId = 0;

  constructor(context: Context, queue: SendQueue) {
    this.mss = context.mtu - TCP_HEADERS_LENGTH;
    this.#context = context;
    this.#queue = queue;
  }

  get maxOffloadSize(): number {
    return this.#queue.link.offload ? MAX_PACKET_LENGTH - TCP_HEADERS_LENGTH : 0;
  }

  /** Builds the frame once, in place. */
  transmitTcp(path: Path, segment: TcpSegment, mss: number): void {
    const { length } = segment.payload;
    const isOffloaded = !!this.#queue.link.offload;
    const envelope = { sourceMac: this.#context.mac, id: this.#takeId(), isOffloaded };
    this.#queue.transmit(
      writeTcpFrame(path, segment, envelope),
      isOffloaded ? { segmentSize: length > mss ? mss : 0 } : undefined,
    );
  }

  sendTcp(path: Path, segment: TcpSegmentInit): void {
    this.send(path, IpProtocol.Tcp, encodeTcp(segment, { addresses: outward(path) }));
  }

  /** Always with a checksum, which mTCP requires. */
  sendUdp(path: Path, payload: Uint8Array): void {
    const datagram = { sourcePort: path.localPort, destinationPort: path.remotePort, payload };
    this.send(path, IpProtocol.Udp, encodeUdp(datagram, { addresses: outward(path) }));
  }

  refuseUdp(path: Path, kind: IcmpErrorKind): void {
    const addresses = { source: path.remoteAddress, destination: path.localAddress };
    const ports = { sourcePort: path.remotePort, destinationPort: path.localPort };
    const payload = encodeUdp({ ...ports, payload: EMPTY }, { addresses });
    this.sendError(path, { ...addresses, protocol: IpProtocol.Udp, payload }, kind);
  }

  sendError(addressing: Addressing, about: Ipv4PacketInit, kind: Ipv4ErrorKind): void {
    this.send(addressing, IpProtocol.Icmp, encodeIcmp(createIcmpError(about, ICMP_ERRORS[kind])));
  }

  send(addressing: Addressing, protocol: number, payload: Uint8Array): void {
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

  #takeId(): number {
    return this.#nextId = (this.#nextId + 1) & 0xffff;
  }
}

function outward(addressing: Addressing) {
  return { source: addressing.localAddress, destination: addressing.remoteAddress };
}
