import {
  ArpOperation,
  BROADCAST_MAC,
  decodeArp,
  type EthernetFrame,
  isMulticastMac,
} from "../../ethernet/mod.ts";
import { asView, copy } from "../../internal/bytes.ts";
import { DecodeError } from "../../internal/errors.ts";
import {
  decodeIcmp,
  decodeIcmpQuote,
  decodeIpv4,
  encodeIcmp,
  formatIpv4Address,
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
import { isUnicast } from "../_subnet.ts";
import type { Neighbor } from "../events.ts";
import type { Path } from "../socket/_link_context.ts";
import { Fragments } from "./_fragments.ts";
import { pathOf } from "./_ip_sender.ts";
import { Ipv4Sender } from "./_ipv4_sender.ts";
import { NeighborCache } from "./_neighbor_cache.ts";
import type { IpLayer, NetworkInterface } from "./_network_interface.ts";
import { type TcpFrame, TcpFrameReader } from "./_tcp_frames.ts";

const UDP_HEADER_LENGTH = 8;

/** IPv4 on one link: checks and takes apart what arrives, and knows the neighbours. */
export class Ipv4Layer implements IpLayer {
  readonly sender: Ipv4Sender;
  readonly arp: NeighborCache<number>;
  readonly tcpFrames = new TcpFrameReader();
  readonly #nic: NetworkInterface;
  readonly #fragments: Fragments<Ipv4Packet>;

  constructor(nic: NetworkInterface) {
    const { context, queue, role } = nic;
    this.#nic = nic;
    this.sender = new Ipv4Sender(context, queue);
    this.arp = new NeighborCache(context, queue, {
      format: formatIpv4Address,
      solicit: (targetAddress) =>
        this.sender.sendArp(BROADCAST_MAC, {
          operation: ArpOperation.Request,
          senderAddress: role.subnet.address,
          targetMac: 0,
          targetAddress,
        }),
      learned: (address, isNew) => role.neighbors?.learned(nic, address, isNew),
      forgot: (address) => role.neighbors?.forgot(nic, address),
    });
    this.#fragments = new Fragments(nic, Ipv4Reassembler, (first) => this.#reportUnfinished(first));
  }

  neighbors(): Neighbor[] {
    return this.arp.neighbors();
  }

  receive(frame: EthernetFrame, isOffloaded: boolean): void {
    const { context, role } = this.#nic;
    let packet: Ipv4Packet | undefined = decodeIpv4(frame.payload);
    if (!verifyIpv4Checksum(frame.payload)) return this.#countBadFrame();
    const { source, destination } = packet;
    if (isUnicast(destination, role.subnet) && !role.accepts(destination)) return;
    // A machine that is still asking for an address has none.
    if (source !== 0 && !this.#canBePeer(source)) return;
    // RFC 1122 §3.2.2: no error answers a broadcast, of either layer.
    const canAnswer = frame.destination === context.mac && this.#isBetweenUs(source, destination);
    if (packet.moreFragments || packet.fragmentOffset > 0) {
      if (canAnswer) this.#learn(source, frame.source);
      checkUdpHeader(packet);
      packet = this.#fragments.receive(packet);
      if (!packet) return;
    }
    const path = pathOf(packet, frame.source);
    if (packet.protocol === IpProtocol.Udp) this.#receiveUdp(packet, path, canAnswer);
    else if (!canAnswer) return;
    else if (packet.protocol === IpProtocol.Tcp) this.#decodeTcp(packet, path, isOffloaded);
    else if (packet.protocol === IpProtocol.Icmp) this.#receiveIcmp(packet, path);
    else this.sender.sendError(path, packet, "protocol");
  }

  receiveArp(bytes: Uint8Array): void {
    const { operation, senderMac, senderAddress, targetAddress } = decodeArp(bytes);
    if (isMulticastMac(senderMac)) return; // RFC 1812 §3.3.2
    this.#learn(senderAddress, senderMac);
    if (operation !== ArpOperation.Request) return;
    if (!this.#nic.role.answersArp(targetAddress, senderAddress, this.#nic)) return;
    this.sender.sendArp(senderMac, {
      operation: ArpOperation.Reply,
      senderAddress: targetAddress,
      targetMac: senderMac,
      targetAddress: senderAddress,
    });
  }

  receiveTcp({ path, segment }: TcpFrame<number>): void {
    if (!this.#isBetweenUs(path.remoteAddress, path.localAddress)) return;
    if (segment.flags & TcpFlag.Syn) this.#learn(path.remoteAddress, path.mac);
    this.#nic.tcp.receive(path, segment);
  }

  reset(): void {
    this.#fragments.clear();
    this.arp.expire();
  }

  close(error: Error): void {
    this.arp.close(error);
  }

  #decodeTcp(packet: Ipv4Packet, path: Path<number>, isOffloaded: boolean): void {
    const segment = decodeTcp(packet.payload);
    if (!isOffloaded && !verifyTcpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = segment.destinationPort;
    path.remotePort = segment.sourcePort;
    this.receiveTcp({ path, segment });
  }

  #receiveUdp(packet: Ipv4Packet, path: Path<number>, canAnswer: boolean): void {
    const nic = this.#nic;
    const { sourcePort, destinationPort, payload } = decodeUdp(packet.payload);
    if (!verifyUdpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = destinationPort;
    path.remotePort = sourcePort;
    if (nic.receiveInFlow(path, payload)) return;
    this.#learn(packet.source, path.mac);
    nic.receiveUdp(path, payload, {
      hopLimit: packet.ttl,
      refuse: (kind) => {
        const localAddress = kind === "hops" ? nic.role.subnet.address : path.localAddress;
        if (canAnswer) this.sender.sendError({ ...path, localAddress }, packet, kind);
      },
    });
  }

  #receiveIcmp(packet: Ipv4Packet, path: Path<number>): void {
    const message = decodeIcmp(packet.payload);
    if (!verifyIcmpChecksum(packet.payload)) return this.#countBadFrame();
    this.#learn(packet.source, path.mac);
    if (message.type === IcmpType.Unreachable) this.#receiveUnreachable(message);
    else if (message.type === IcmpType.EchoRequest) this.#receivePing(packet, path);
  }

  #receivePing(lent: Ipv4Packet, path: Path<number>): void {
    const packet = { ...lent, options: copy(lent.options), payload: copy(lent.payload) };
    const reply = { ...decodeIcmp(packet.payload), type: IcmpType.EchoReply, code: 0 };
    this.#nic.role.receivePing(packet.destination, {
      size: packet.payload.length,
      reply: () => this.sender.send(path, IpProtocol.Icmp, encodeIcmp(reply)),
      refuse: (kind) => this.sender.sendError(path, packet, kind),
    }, this.#nic);
  }

  #receiveUnreachable({ code, payload }: IcmpMessage): void {
    if (code === UnreachableCode.FragmentationNeeded) return;
    this.#nic.receiveError(decodeIcmpQuote(payload), code === UnreachableCode.Port);
  }

  /** RFC 1122 §3.3.2. */
  #reportUnfinished(first: Ipv4Packet): void {
    const mac = this.arp.macOf(first.source);
    // Two machines could trade errors about errors for ever.
    const mayBeError = first.protocol === IpProtocol.Icmp &&
      first.payload[0] !== IcmpType.EchoRequest;
    if (mac === undefined || mayBeError) return;
    if (!this.#isBetweenUs(first.source, first.destination)) return;
    this.sender.sendError(pathOf(first, mac), first, "reassembly");
  }

  /** Whether a packet comes from one other machine, and is for this one alone. */
  #isBetweenUs(source: number, destination: number): boolean {
    const { role } = this.#nic;
    return this.#canBePeer(source) && isUnicast(destination, role.subnet) &&
      role.accepts(destination);
  }

  /** RFC 1122 §3.2.1.3: nothing comes from a group, or from our own address. */
  #canBePeer(address: number): boolean {
    const { role } = this.#nic;
    return isUnicast(address, role.subnet) && address !== role.subnet.address &&
      role.acceptsFrom(address);
  }

  #learn(address: number, mac: number): void {
    const { role } = this.#nic;
    if (!this.#canBePeer(address) || !role.isNeighbor(address)) return;
    role.neighbors?.heard(this.#nic, address, mac);
    this.arp.learn(address, mac);
  }

  #countBadFrame(): void {
    this.#nic.context.monitor.stats.badFrames++;
  }
}

/** A datagram that is already known to be malformed is not worth holding. */
function checkUdpHeader({ protocol, fragmentOffset, payload }: Ipv4Packet): void {
  const hasHeader = fragmentOffset === 0 && payload.length >= UDP_HEADER_LENGTH;
  if (protocol !== IpProtocol.Udp || !hasHeader) return;
  const length = asView(payload).getUint16(4);
  if (length < UDP_HEADER_LENGTH) throw new DecodeError("UDP", "length", length);
}
