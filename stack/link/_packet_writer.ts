import { encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import {
  createIcmpError,
  encodeIcmp,
  encodeIpv4,
  fragmentIpv4,
  IcmpType,
  IpProtocol,
  type Ipv4PacketInit,
} from "../../ipv4/mod.ts";
import { encodeTcp, type TcpSegment, type TcpSegmentInit } from "../../tcp/mod.ts";
import { encodeUdp } from "../../udp/mod.ts";
import type { Context, Path } from "../_context.ts";
import type { SendQueue } from "./_send_queue.ts";
import { writeTcpFrame } from "./_tcp_frames.ts";

/** Who a packet goes between. */
type Addressing = Pick<Path, "localAddress" | "remoteAddress" | "mac">;

/** Wraps outgoing packets in IPv4 and Ethernet, for one link. */
export class PacketWriter {
  readonly queue: SendQueue;
  readonly #context: Context;
  #nextId = 0;

  constructor(context: Context, queue: SendQueue) {
    this.#context = context;
    this.queue = queue;
  }

  /** Sends a connection's segment during its turn, building the frame once, in place. */
  transmitTcp(path: Path, segment: TcpSegment, mss: number): void {
    const isOffloaded = !!this.queue.link.offload;
    const envelope = { sourceMac: this.#context.mac, id: this.#takeId(), isOffloaded };
    const segmentSize = segment.payload.length > mss ? mss : 0;
    this.queue.transmit(
      writeTcpFrame(path, segment, envelope),
      isOffloaded ? { segmentSize } : undefined,
    );
  }

  /** Sends a segment that no connection will send again, such as a RST. */
  sendTcp(path: Path, segment: TcpSegmentInit | undefined): void {
    if (segment) this.send(path, IpProtocol.Tcp, encodeTcp(segment, { addresses: outward(path) }));
  }

  /** Always with a checksum, which mTCP requires. */
  sendUdp(path: Path, payload: Uint8Array): void {
    const datagram = { sourcePort: path.localPort, destinationPort: path.remotePort, payload };
    this.send(path, IpProtocol.Udp, encodeUdp(datagram, { addresses: outward(path) }));
  }

  /** Tells the peer that its datagram on `path` went nowhere. */
  refuseUdp(path: Path, code: number, payload: Uint8Array): void {
    const addresses = { source: path.remoteAddress, destination: path.localAddress };
    const datagram = { sourcePort: path.remotePort, destinationPort: path.localPort, payload };
    const packet = {
      ...addresses,
      protocol: IpProtocol.Udp,
      payload: encodeUdp(datagram, { addresses }),
    };
    this.sendIcmpError(path, packet, { type: IcmpType.Unreachable, code });
  }

  sendIcmpError(path: Path, about: Ipv4PacketInit, error: { type: number; code: number }): void {
    this.send(path, IpProtocol.Icmp, encodeIcmp(createIcmpError(about, error)));
  }

  send(addressing: Addressing, protocol: number, payload: Uint8Array): void {
    if (payload.length > 0xffff - 20) throw new RangeError("Cannot send more than 64 KiB at once");
    const packet = { ...outward(addressing), protocol, id: this.#takeId(), payload };
    const frame = {
      destination: addressing.mac,
      source: this.#context.mac,
      etherType: EtherType.Ipv4,
    };
    for (const part of fragmentIpv4(packet, this.#context.mtu)) {
      this.queue.send(encodeEthernet({ ...frame, payload: encodeIpv4(part) }));
    }
  }

  #takeId(): number {
    return this.#nextId = (this.#nextId + 1) & 0xffff;
  }
}

function outward(addressing: Addressing) {
  return { source: addressing.localAddress, destination: addressing.remoteAddress };
}
