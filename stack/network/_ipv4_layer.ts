import { ArpOperation, decodeArp, type EthernetFrame, isMulticastMac } from "../../ethernet/mod.ts";
import { copy } from "../../internal/bytes.ts";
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
import { isUnicast } from "../_subnet.ts";
import type { Path } from "../socket/_link_context.ts";
import { Arp } from "./_arp.ts";
import { Fragments } from "./_fragments.ts";
import { Ipv4Sender } from "./_ipv4_sender.ts";
import type { NetworkInterface } from "./_network_interface.ts";
import { type TcpFrame, TcpFrameReader } from "./_tcp_frames.ts";

/** IPv4 on one link: checks and takes apart what arrives, and knows the neighbours. */
export class Ipv4Layer {
  readonly sender: Ipv4Sender;
  readonly arp: Arp;
  readonly tcpFrames = new TcpFrameReader();
  readonly #nic: NetworkInterface;
  readonly #fragments: Fragments;

  constructor(nic: NetworkInterface) {
    const { context, queue, role } = nic;
    this.#nic = nic;
    this.sender = new Ipv4Sender(context, queue);
    this.arp = new Arp(context, queue, {
      learned: (address, isNew) => role.neighbors?.learned(nic, address, isNew),
      forgot: (address) => role.neighbors?.forgot(nic, address),
    });
    this.#fragments = new Fragments(nic, (first) => this.#reportUnfinished(first));
  }

  /** Throws a `DecodeError` on a malformed packet. */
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
    const packet = decodeArp(bytes);
    const { operation, senderMac, senderAddress, targetAddress } = packet;
    if (isMulticastMac(senderMac)) return; // RFC 1812 §3.3.2
    this.#learn(senderAddress, senderMac);
    if (operation !== ArpOperation.Request) return;
    if (this.#nic.role.answersArp(targetAddress, senderAddress, this.#nic)) this.arp.reply(packet);
  }

  /** Takes a sound segment from a frame that was addressed to this stack. */
  receiveTcp({ path, segment }: TcpFrame): void {
    if (!this.#isBetweenUs(path.remoteAddress, path.localAddress)) return;
    if (segment.flags & TcpFlag.Syn) this.#learn(path.remoteAddress, path.mac);
    this.#nic.tcp.receive(path, segment);
  }

  /** Drops unfinished packets, and doubts what is known of the neighbours. */
  reset(): void {
    this.#fragments.clear();
    this.arp.expire();
  }

  #decodeTcp(packet: Ipv4Packet, path: Path, isOffloaded: boolean): void {
    const segment = decodeTcp(packet.payload);
    if (!isOffloaded && !verifyTcpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = segment.destinationPort;
    path.remotePort = segment.sourcePort;
    this.receiveTcp({ path, segment });
  }

  #receiveUdp(packet: Ipv4Packet, path: Path, canAnswer: boolean): void {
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

  #receiveIcmp(packet: Ipv4Packet, path: Path): void {
    const message = decodeIcmp(packet.payload);
    if (!verifyIcmpChecksum(packet.payload)) return this.#countBadFrame();
    this.#learn(packet.source, path.mac);
    if (message.type === IcmpType.Unreachable) this.#receiveUnreachable(message);
    else if (message.type === IcmpType.EchoRequest) this.#receivePing(packet, path);
  }

  #receivePing(lent: Ipv4Packet, path: Path): void {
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
    const quote = decodeIcmpQuote(payload);
    const tuple = {
      localAddress: quote.source,
      localPort: quote.sourcePort,
      remoteAddress: quote.destination,
      remotePort: quote.destinationPort,
    };
    const kind = code === UnreachableCode.Port ? "port" : "host";
    if (quote.protocol === IpProtocol.Udp) this.#nic.receiveError("udp", tuple, kind);
    else if (quote.protocol === IpProtocol.Tcp) this.#nic.receiveError("tcp", tuple, kind);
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

/** The way back to a packet's sender, as yet without ports. */
function pathOf({ source, destination }: Ipv4Packet, mac: number): Path {
  return { localAddress: destination, localPort: 0, remoteAddress: source, remotePort: 0, mac };
}
