import {
  ArpOperation,
  decodeArp,
  type EthernetFrame,
  EtherType,
  isMulticastMac,
} from "../../ethernet/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { NetworkError } from "../../internal/errors.ts";
import {
  decodeIcmp,
  decodeIcmpQuote,
  decodeIpv4,
  encodeIcmp,
  type IcmpMessage,
  IcmpType,
  IpProtocol,
  type Ipv4Packet,
  UnreachableCode,
  verifyIcmpChecksum,
  verifyIpv4Checksum,
} from "../../ipv4/mod.ts";
import { decodeTcp, TcpFlag, verifyTcpChecksum } from "../../tcp/mod.ts";
import { decodeUdp, verifyUdpChecksum } from "../../udp/mod.ts";
import type { Context, Path } from "../_context.ts";
import { Account, MemoryShare } from "../_memory.ts";
import { isUnicast, type Subnet } from "../_subnet.ts";
import type { TcpEndpoint } from "../socket/_tcp_endpoint.ts";
import { TcpLayer } from "../socket/_tcp_layer.ts";
import { UdpLayer } from "../socket/_udp_layer.ts";
import { Arp } from "./_arp.ts";
import { Fragments } from "./_fragments.ts";
import { PacketWriter } from "./_packet_writer.ts";
import type { Segment } from "./_segment.ts";
import type { SendQueue } from "./_send_queue.ts";
import { type TcpFrame, TcpFrameReader } from "./_tcp_frames.ts";

/** Takes an incoming connection, and must `open` or `abort` it. */
export type TcpReceiver = (endpoint: TcpEndpoint, from: NetworkInterface) => void;

/** Takes a datagram, which is only lent. */
export type UdpReceiver = (data: Uint8Array, path: Path, from: NetworkInterface) => void;

/** Keeps track of the machines on all of a stack's links. */
export interface NeighborObserver {
  /** A machine has sent ARP or ICMP, or begun a flow. */
  heard(nic: NetworkInterface, address: number, mac: number): void;
  /** The link's ARP table has set an entry. */
  learned(nic: NetworkInterface, address: number, isNew: boolean): void;
  forgot(nic: NetworkInterface, address: number): void;
}

/** The decisions in which a host and a gateway differ. */
export interface Role {
  /** The stack's own address; 0 while it has none. */
  readonly subnet: Subnet;
  readonly neighbors?: NeighborObserver;
  /** Whether unicast packets for `address` end here. */
  accepts(address: number): boolean;
  /** Whether packets from another machine at `address` are taken. */
  acceptsFrom(address: number): boolean;
  /** Whether `address` can belong to a machine on the link. */
  isNeighbor(address: number): boolean;
  answersArp(target: number, asker: number, from: NetworkInterface): boolean;
  answersPing(address: number): boolean;
  findTcpReceiver(path: Path): TcpReceiver | undefined;
  findUdpReceiver(path: Path, packet: Ipv4Packet): UdpReceiver | undefined;
  /** Lets go of what was kept for a link that is gone. */
  detached(nic: NetworkInterface): void;
}

/** The code of a Time Exceeded message about fragments (RFC 792). */
const REASSEMBLY_TIME = 1;
let interfacesMade = 0;

/**
 * A stack's presence on one link: it takes frames apart and hands them to their flows. Each link
 * has tables of its own, so one guest can neither fill nor forge another's.
 */
export class NetworkInterface {
  /** Higher for a link that was attached later. */
  readonly serial = ++interfacesMade;
  readonly context: Context;
  readonly segment: Segment;
  /** The guest's time, which stands still while the link is paused. */
  readonly clock: Clock;
  readonly packets: PacketWriter;
  readonly memory: MemoryShare;
  readonly arp: Arp;
  readonly tcp: TcpLayer;
  readonly udp: UdpLayer;
  readonly tcpFrames = new TcpFrameReader();
  isClosed = false;
  readonly #role: Role;
  readonly #fragments: Fragments;

  readonly guest: { memory: Account };

  constructor(context: Context, queue: SendQueue, role: Role, segment: Segment) {
    this.segment = segment;
    this.context = context;
    this.clock = queue.clock;
    this.#role = role;
    this.packets = new PacketWriter(context, queue);
    this.memory = new MemoryShare(context.memory);
    this.guest = { memory: new Account(this.memory) };
    queue.memory = this.memory.part();
    this.arp = new Arp(context, queue, {
      learned: (address, isNew) => role.neighbors?.learned(this, address, isNew),
      forgot: (address) => role.neighbors?.forgot(this, address),
    });
    this.tcp = new TcpLayer(this, (path) => {
      const receiver = role.findTcpReceiver(path);
      return receiver && ((endpoint) => receiver(endpoint, this));
    });
    this.udp = new UdpLayer(this);
    this.#fragments = new Fragments(this, (first) => this.#reportUnfinished(first));
  }

  /** Throws a `DecodeError` on a malformed frame. An offloaded one has no checksum to verify. */
  receive(frame: EthernetFrame, isOffloaded: boolean): void {
    if (frame.vlanTags?.some(({ id }) => id !== 0)) return;
    if (frame.etherType === EtherType.Ipv4) this.#receiveIpv4(frame, isOffloaded);
    else if (frame.etherType === EtherType.Arp) this.#receiveArp(frame.payload);
  }

  /** Takes a sound segment from a frame that was addressed to this stack. */
  receiveTcp({ path, segment }: TcpFrame): void {
    if (!this.#isBetweenUs(path.remoteAddress, path.localAddress)) return;
    if (segment.flags & TcpFlag.Syn) this.#learn(path.remoteAddress, path.mac);
    // A listener that hears of a new neighbour may unplug it.
    if (!this.isClosed) this.tcp.receive(path, segment);
  }

  /** Ends every connection, and doubts what is known of the neighbours. */
  reset(error: NetworkError): void {
    this.tcp.close(error);
    this.udp.close(error);
    this.#fragments.clear();
    this.arp.expire();
  }

  close(error: NetworkError): void {
    this.isClosed = true;
    this.reset(error);
    this.arp.close(error);
    this.packets.queue.close();
    this.guest.memory.close();
    this.#role.detached(this);
  }

  #receiveArp(bytes: Uint8Array): void {
    const packet = decodeArp(bytes);
    const { operation, senderMac, senderAddress, targetAddress } = packet;
    if (isMulticastMac(senderMac)) return; // RFC 1812 §3.3.2
    this.#learn(senderAddress, senderMac);
    if (operation !== ArpOperation.Request) return;
    if (this.#role.answersArp(targetAddress, senderAddress, this)) this.arp.reply(packet);
  }

  #receiveIpv4(frame: EthernetFrame, isOffloaded: boolean): void {
    const role = this.#role;
    let packet: Ipv4Packet | undefined = decodeIpv4(frame.payload);
    if (!verifyIpv4Checksum(frame.payload)) return this.#countBadFrame();
    const { source, destination } = packet;
    if (isUnicast(destination, role.subnet) && !role.accepts(destination)) return;
    // A machine that is still asking for an address has none.
    if (source !== 0 && !this.#canBePeer(source)) return;
    // RFC 1122 §3.2.2: no error answers a broadcast, of either layer.
    const canAnswer = frame.destination === this.context.mac &&
      this.#isBetweenUs(source, destination);
    if (packet.moreFragments || packet.fragmentOffset > 0) {
      if (canAnswer) this.#learn(source, frame.source);
      packet = this.#fragments.receive(packet);
      if (this.isClosed) return this.#fragments.clear();
      if (!packet) return;
    }
    const path = pathOf(packet, frame.source);
    if (packet.protocol === IpProtocol.Udp) this.#receiveUdp(packet, path, canAnswer);
    else if (!canAnswer) return;
    else if (packet.protocol === IpProtocol.Tcp) this.#decodeTcp(packet, path, isOffloaded);
    else if (packet.protocol === IpProtocol.Icmp) this.#receiveIcmp(packet, path);
    else this.#refuse(packet, path, UnreachableCode.Protocol);
  }

  #decodeTcp(packet: Ipv4Packet, path: Path, isOffloaded: boolean): void {
    const segment = decodeTcp(packet.payload);
    if (!isOffloaded && !verifyTcpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = segment.destinationPort;
    path.remotePort = segment.sourcePort;
    this.receiveTcp({ path, segment });
  }

  #receiveUdp(packet: Ipv4Packet, path: Path, canAnswer: boolean): void {
    const { sourcePort, destinationPort, payload } = decodeUdp(packet.payload);
    if (!verifyUdpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = destinationPort;
    path.remotePort = sourcePort;
    const endpoint = this.udp.table.get(path);
    if (endpoint) {
      endpoint.path.mac = path.mac;
      return endpoint.receive(payload);
    }
    this.#learn(packet.source, path.mac);
    if (this.isClosed) return;
    const receiver = this.#role.findUdpReceiver(path, packet);
    if (receiver) receiver(payload, path, this);
    else if (canAnswer) this.#refuse(packet, path, UnreachableCode.Port); // RFC 1122 §4.1.3.1
  }

  #receiveIcmp(packet: Ipv4Packet, path: Path): void {
    const message = decodeIcmp(packet.payload);
    if (!verifyIcmpChecksum(packet.payload)) return this.#countBadFrame();
    this.#learn(packet.source, path.mac);
    if (message.type === IcmpType.Unreachable) return this.#receiveUnreachable(message);
    if (message.type !== IcmpType.EchoRequest) return;
    if (!this.#role.answersPing(packet.destination)) {
      return this.#refuse(packet, path, UnreachableCode.Host);
    }
    const reply = encodeIcmp({ ...message, type: IcmpType.EchoReply, code: 0 });
    this.packets.send(path, IpProtocol.Icmp, reply);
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
    if (quote.protocol === IpProtocol.Udp) return this.udp.table.get(tuple)?.receiveError(error);
    // RFC 5927 §5.2: such errors are easy to forge, so they end only an attempt to connect.
    const endpoint = quote.protocol === IpProtocol.Tcp ? this.tcp.table.get(tuple) : undefined;
    if (endpoint?.connection.state === "syn-sent") endpoint.abort(error);
  }

  /** RFC 1122 §3.3.2. */
  #reportUnfinished(first: Ipv4Packet): void {
    const mac = this.arp.macOf(first.source);
    // Two machines could trade errors about errors for ever.
    const mayBeError = first.protocol === IpProtocol.Icmp &&
      first.payload[0] !== IcmpType.EchoRequest;
    if (mac === undefined || mayBeError) return;
    if (!this.#isBetweenUs(first.source, first.destination)) return;
    const error = { type: IcmpType.TimeExceeded, code: REASSEMBLY_TIME };
    this.packets.sendIcmpError(pathOf(first, mac), first, error);
  }

  #refuse(packet: Ipv4Packet, path: Path, code: number): void {
    this.packets.sendIcmpError(path, packet, { type: IcmpType.Unreachable, code });
  }

  /** Whether a packet comes from one other machine, and is for this one alone. */
  #isBetweenUs(source: number, destination: number): boolean {
    const role = this.#role;
    return this.#canBePeer(source) && isUnicast(destination, role.subnet) &&
      role.accepts(destination);
  }

  /** RFC 1122 §3.2.1.3: nothing comes from a group, or from our own address. */
  #canBePeer(address: number): boolean {
    const { subnet } = this.#role;
    return isUnicast(address, subnet) && address !== subnet.address &&
      this.#role.acceptsFrom(address);
  }

  #learn(address: number, mac: number): void {
    if (this.isClosed || !this.#canBePeer(address) || !this.#role.isNeighbor(address)) return;
    this.#role.neighbors?.heard(this, address, mac);
    this.arp.learn(address, mac);
  }

  #countBadFrame(): void {
    this.context.monitor.stats.badFrames++;
  }
}

/** The way back to a packet's sender, as yet without ports. */
function pathOf({ source, destination }: Ipv4Packet, mac: number): Path {
  return { localAddress: destination, localPort: 0, remoteAddress: source, remotePort: 0, mac };
}
