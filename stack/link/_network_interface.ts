import { ArpOperation, decodeArp, type EthernetFrame, EtherType } from "../../ethernet/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import {
  createIcmpError,
  decodeIcmp,
  decodeIcmpQuote,
  decodeIpv4,
  encodeIcmp,
  type IcmpMessage,
  IcmpType,
  IpProtocol,
  type Ipv4Packet,
  Ipv4Reassembler,
  UnreachableCode,
  verifyIcmpChecksum,
  verifyIpv4Checksum,
} from "../../ipv4/mod.ts";
import { decodeTcp, TcpFlag, verifyTcpChecksum } from "../../tcp/mod.ts";
import { decodeUdp, verifyUdpChecksum } from "../../udp/mod.ts";
import type { Context, Path } from "../_context.ts";
import { MemoryShare } from "../_memory.ts";
import { isUnicast, type Subnet } from "../_subnet.ts";
import { FlowTable } from "../socket/_flow_table.ts";
import type { Driver, TcpEndpoint } from "../socket/_tcp_endpoint.ts";
import { TcpLayer } from "../socket/_tcp_layer.ts";
import type { UdpEndpoint } from "../socket/_udp_endpoint.ts";
import { Arp } from "./_arp.ts";
import { PacketWriter } from "./_packet_writer.ts";
import type { SendQueue } from "./_send_queue.ts";

/** Takes an incoming connection, and must `open` or `abort` it. */
export type TcpReceiver = (endpoint: TcpEndpoint, from: NetworkInterface) => void;

/** Takes a datagram, which is only lent. */
export type UdpReceiver = (data: Uint8Array, path: Path, from: NetworkInterface) => void;

/** The decisions in which a host and a gateway differ. */
export interface Role {
  /** The stack's own address; 0 while it has none. */
  readonly subnet: Subnet;
  /** Whether unicast packets for `address` end here. */
  accepts(address: number): boolean;
  /** Whether `address` can belong to a machine on the link. */
  isNeighbor(address: number): boolean;
  answersArp(target: number, asker: number): boolean;
  answersPing(address: number): boolean;
  findTcpReceiver(path: Path): TcpReceiver | undefined;
  findUdpReceiver(path: Path): UdpReceiver | undefined;
}

/**
 * A stack's presence on one link: it takes frames apart and hands them to their flows. Each link
 * has tables of its own, so one guest can neither fill nor forge another's.
 */
export class NetworkInterface {
  readonly context: Context;
  readonly packets: PacketWriter;
  readonly memory: MemoryShare;
  readonly arp: Arp;
  readonly tcp: TcpLayer;
  readonly udp = new FlowTable<UdpEndpoint>();
  /** A splice can outlast its guest's connection, while an upload drains. */
  readonly splices = new Set<Driver>();
  isClosed = false;
  readonly #role: Role;
  readonly #reassembler: Ipv4Reassembler;

  constructor(context: Context, queue: SendQueue, role: Role) {
    this.context = context;
    this.#role = role;
    this.packets = new PacketWriter(context, queue);
    this.memory = new MemoryShare(context.memory);
    this.arp = new Arp(context, queue);
    this.tcp = new TcpLayer(this, (path) => {
      const receiver = role.findTcpReceiver(path);
      return receiver && ((endpoint) => receiver(endpoint, this));
    });
    this.#reassembler = new Ipv4Reassembler({
      maxPackets: context.limits.maxFragmentedPackets,
      onLimit: () => context.monitor.reportLimit("maxFragmentedPackets"),
    });
  }

  /** Throws a `DecodeError` on a malformed frame. An offloaded one has no checksum to verify. */
  receive(frame: EthernetFrame, isOffloaded: boolean): void {
    if (frame.vlanTags?.some(({ id }) => id !== 0)) return;
    if (frame.etherType === EtherType.Ipv4) this.#receiveIpv4(frame, isOffloaded);
    else if (frame.etherType === EtherType.Arp) this.#receiveArp(frame.payload);
  }

  /** Ends every connection, and doubts what is known of the neighbours. */
  reset(error: NetworkError): void {
    this.tcp.close(error);
    for (const endpoint of this.udp.values()) endpoint.close(error);
    for (const splice of this.splices) splice.fail(error);
    this.arp.expire();
  }

  close(error: NetworkError): void {
    this.isClosed = true;
    this.reset(error);
    this.arp.close(error);
    this.packets.queue.close();
  }

  #receiveArp(bytes: Uint8Array): void {
    const packet = decodeArp(bytes);
    const { operation, senderAddress, targetAddress } = packet;
    this.#learn(senderAddress, packet.senderMac);
    if (operation === ArpOperation.Request && this.#role.answersArp(targetAddress, senderAddress)) {
      this.arp.reply(packet);
    }
  }

  #receiveIpv4(frame: EthernetFrame, isOffloaded: boolean): void {
    const role = this.#role;
    let packet: Ipv4Packet | undefined = decodeIpv4(frame.payload);
    if (!verifyIpv4Checksum(frame.payload)) return this.#countBadFrame();
    const isDirect = isUnicast(packet.destination, role.subnet);
    if (isDirect && !role.accepts(packet.destination)) return;
    // RFC 1122 §3.2.1.3: only DHCP may come from no address, and nothing from a group.
    const canAnswer = isDirect && isUnicast(packet.source, role.subnet) &&
      frame.destination === this.context.mac;
    if (packet.moreFragments || packet.fragmentOffset > 0) {
      packet = this.#reassembler.receive(packet, this.context.clock.now());
      if (!packet) return;
    }
    const path = {
      localAddress: packet.destination,
      localPort: 0,
      remoteAddress: packet.source,
      remotePort: 0,
      mac: frame.source,
    };
    if (packet.protocol === IpProtocol.Udp) this.#receiveUdp(packet, path, canAnswer);
    else if (!canAnswer) return;
    else if (packet.protocol === IpProtocol.Tcp) this.#receiveTcp(packet, path, isOffloaded);
    else if (packet.protocol === IpProtocol.Icmp) this.#receiveIcmp(packet, path);
    else this.#refuse(packet, path, UnreachableCode.Protocol);
  }

  #receiveTcp(packet: Ipv4Packet, path: Path, isOffloaded: boolean): void {
    const segment = decodeTcp(packet.payload);
    if (!isOffloaded && !verifyTcpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = segment.destinationPort;
    path.remotePort = segment.sourcePort;
    if (segment.flags & TcpFlag.Syn) this.#learn(packet.source, path.mac);
    // A listener that hears of a new neighbour may unplug it.
    if (!this.isClosed) this.tcp.receive(path, segment);
  }

  #receiveUdp(packet: Ipv4Packet, path: Path, canAnswer: boolean): void {
    const { sourcePort, destinationPort, payload } = decodeUdp(packet.payload);
    if (!verifyUdpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = destinationPort;
    path.remotePort = sourcePort;
    const endpoint = this.udp.get(path);
    if (endpoint) {
      endpoint.path.mac = path.mac;
      return endpoint.receive(payload);
    }
    this.#learn(packet.source, path.mac);
    if (this.isClosed) return;
    const receiver = this.#role.findUdpReceiver(path);
    if (receiver) receiver(payload, path, this);
    else if (canAnswer) this.#refuse(packet, path, UnreachableCode.Port); // RFC 1122 §4.1.3.1
  }

  #receiveIcmp(packet: Ipv4Packet, path: Path): void {
    const message = decodeIcmp(packet.payload);
    if (!verifyIcmpChecksum(packet.payload)) return this.#countBadFrame();
    this.#learn(packet.source, path.mac);
    if (message.type === IcmpType.Unreachable) this.#receiveUnreachable(message);
    else if (message.type !== IcmpType.EchoRequest) return;
    else if (this.#role.answersPing(packet.destination)) {
      this.packets.send(
        path,
        IpProtocol.Icmp,
        encodeIcmp({ ...message, type: IcmpType.EchoReply }),
      );
    } else this.#refuse(packet, path, UnreachableCode.Host);
  }

  #receiveUnreachable({ code, payload }: IcmpMessage): void {
    if (code === UnreachableCode.FragmentationNeeded) return;
    const quote = decodeIcmpQuote(payload);
    const tuple = {
      localAddress: quote.source,
      localPort: quote.sourcePort,
      remoteAddress: quote.destination,
      remotePort: quote.destinationPort,
    };
    const error = code === UnreachableCode.Port
      ? new NetworkError("refused", "The port is closed")
      : new NetworkError("unreachable", `The peer is unreachable (ICMP code ${code})`);
    if (quote.protocol === IpProtocol.Udp) return this.udp.get(tuple)?.close(error);
    // RFC 5927 §5.2: such errors are easy to forge, so they end only an attempt to connect.
    const endpoint = quote.protocol === IpProtocol.Tcp ? this.tcp.table.get(tuple) : undefined;
    if (endpoint?.connection.state === "syn-sent") endpoint.abort(error);
  }

  #refuse(packet: Ipv4Packet, path: Path, code: number): void {
    const message = createIcmpError(packet, { type: IcmpType.Unreachable, code });
    this.packets.send(path, IpProtocol.Icmp, encodeIcmp(message));
  }

  #learn(address: number, mac: number): void {
    const role = this.#role;
    if (isUnicast(address, role.subnet) && role.isNeighbor(address)) this.arp.learn(address, mac);
  }

  #countBadFrame(): void {
    this.context.monitor.stats.badFrames++;
  }
}
