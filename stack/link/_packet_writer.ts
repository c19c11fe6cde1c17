import { encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import { sumPseudoHeader } from "../../internal/checksum.ts";
import {
  createIcmpError,
  encodeIcmp,
  encodeIpv4,
  fragmentIpv4,
  IcmpType,
  IpProtocol,
} from "../../ipv4/mod.ts";
import { encodeTcp, type TcpSegmentInit } from "../../tcp/mod.ts";
import { encodeUdp } from "../../udp/mod.ts";
import type { Context, Path } from "../_context.ts";
import type { SendQueue } from "./_send_queue.ts";

const IP_OFFSET = 14;
const TCP_OFFSET = IP_OFFSET + 20;
/** The most TCP payload that one IPv4 packet holds. */
export const MAX_TCP_PAYLOAD = 0xffff - 40;

/** Who a packet goes between. */
type Addressing = Pick<Path, "localAddress" | "remoteAddress" | "mac">;

/** Every TCP frame is built here. Turns never nest, so all stacks can share it. */
const frameSpace = new Uint8Array(IP_OFFSET + 0xffff);
const intoFrame = { into: frameSpace };
const intoPacket = { into: frameSpace.subarray(IP_OFFSET) };
const segmentSpace = frameSpace.subarray(TCP_OFFSET);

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
  transmitTcp(path: Path, segment: TcpSegmentInit, mss: number): void {
    const { offload } = this.queue.link;
    const packet = this.#packet(path, IpProtocol.Tcp, segmentSpace);
    if (offload) {
      const length = 20 + segment.options!.length + segment.payload!.length;
      segment.checksum = sumPseudoHeader(packet, IpProtocol.Tcp, length);
    }
    packet.payload = encodeTcp(segment, {
      into: segmentSpace,
      addresses: offload ? undefined : packet,
    });
    const frame = encodeEthernet(this.#frame(path, encodeIpv4(packet, intoPacket)), intoFrame);
    const segmentSize = segment.payload!.length > mss ? mss : 0;
    this.queue.transmit(frame, offload ? { segmentSize } : undefined);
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
    const message = createIcmpError(packet, { type: IcmpType.Unreachable, code });
    this.send(path, IpProtocol.Icmp, encodeIcmp(message));
  }

  send(addressing: Addressing, protocol: number, payload: Uint8Array): void {
    if (payload.length > 0xffff - 20) throw new RangeError("Cannot send more than 64 KiB at once");
    for (
      const part of fragmentIpv4(this.#packet(addressing, protocol, payload), this.#context.mtu)
    ) {
      this.queue.send(encodeEthernet(this.#frame(addressing, encodeIpv4(part))));
    }
  }

  #packet(addressing: Addressing, protocol: number, payload: Uint8Array) {
    const id = this.#nextId = (this.#nextId + 1) & 0xffff;
    return {
      source: addressing.localAddress,
      destination: addressing.remoteAddress,
      protocol,
      id,
      payload,
    };
  }

  #frame(addressing: Addressing, payload: Uint8Array) {
    return {
      destination: addressing.mac,
      source: this.#context.mac,
      etherType: EtherType.Ipv4,
      payload,
    };
  }
}

function outward(addressing: Addressing) {
  return { source: addressing.localAddress, destination: addressing.remoteAddress };
}
