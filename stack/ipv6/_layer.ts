import { type EthernetFrame, isMulticastMac } from "../../ethernet/mod.ts";
import { copy } from "../../internal/bytes.ts";
import { DecodeError } from "../../internal/errors.ts";
import {
  ALL_NODES,
  ALL_ROUTERS,
  decodeDiscovery,
  decodeIcmpv6,
  decodeIcmpv6Quote,
  decodeIpv6,
  DISCOVERY_HOP_LIMIT,
  type DiscoveryMessage,
  Icmpv6Type,
  Icmpv6UnreachableCode,
  type Ipv6Address,
  type Ipv6Packet,
  type Ipv6PacketInit,
  Ipv6Reassembler,
  isIpv6Multicast,
  type NeighborSolicitation,
  NextHeader,
  verifyIcmpv6Checksum,
} from "../../ipv6/mod.ts";
import { decodeTcp, encodeTcp, TcpFlag, verifyTcpChecksum } from "../../tcp/mod.ts";
import { decodeUdp, verifyUdpChecksum } from "../../udp/mod.ts";
import type { Neighbor } from "../events.ts";
import { Fragments } from "../network/_fragments.ts";
import { pathOf } from "../network/_ip_sender.ts";
import type { IpLayer, NetworkInterface } from "../network/_network_interface.ts";
import type { TcpFrame } from "../network/_tcp_frames.ts";
import type { Path } from "../socket/_link_context.ts";
import { isUnicast, UNSPECIFIED } from "./_addresses.ts";
import { findHeaderProblem } from "./_headers.ts";
import { Ipv6Neighbors } from "./_neighbors.ts";
import { type Ipv6ErrorKind, Ipv6Sender, toGroup } from "./_sender.ts";
import { Ipv6TcpFrameReader } from "./_tcp_frames.ts";

/** The decisions in which a router and a host differ, on one link. */
export interface Ipv6Node {
  readonly isRouter: boolean;
  /** Whether solicitations for `address` are answered. */
  owns(address: Ipv6Address): boolean;
  /** Whether packets for the unicast `address` end here. */
  accepts(address: Ipv6Address): boolean;
  /** Whether packets from the unicast `address` are taken. */
  acceptsFrom(address: Ipv6Address): boolean;
  /** Whether packets from `source` may go as far as `destination`. */
  isInScope(source: Ipv6Address, destination: Ipv6Address): boolean;
  /** Whether `address` can belong to a machine on the link. */
  isNeighbor(address: Ipv6Address): boolean;
  /** The node's own address from which to send to `peer`. */
  sourceFor(peer: Ipv6Address): Ipv6Address;
  /** Hears each sound discovery message, once the layer has learned from it and answered it. */
  receiveDiscovery(message: DiscoveryMessage, path: Path<Ipv6Address>): void;
  /** Takes a datagram that the stack's sockets and services must not get. Returns whether it did. */
  takeUdp?(path: Path<Ipv6Address>, data: Uint8Array): boolean;
  /** The neighbour cache has set the entry of an address, given as text. */
  learned?(address: string, mac: number, isNew: boolean): void;
  forgot?(address: string): void;
  reset?(): void;
  close(error: Error): void;
}

/** IPv6 on one link: checks and takes apart what arrives, and knows the neighbours. */
export class Ipv6Layer<Node extends Ipv6Node = Ipv6Node> implements IpLayer {
  readonly nic: NetworkInterface;
  readonly sender: Ipv6Sender;
  readonly node: Node;
  readonly neighborCache: Ipv6Neighbors;
  readonly tcpFrames = new Ipv6TcpFrameReader();
  readonly #fragments: Fragments<Ipv6Packet>;

  constructor(nic: NetworkInterface, makeNode: (sender: Ipv6Sender) => Node) {
    this.nic = nic;
    this.sender = new Ipv6Sender(nic.context, nic.queue);
    this.node = makeNode(this.sender);
    this.neighborCache = new Ipv6Neighbors(nic, this.sender, this.node);
    this.#fragments = new Fragments(nic, Ipv6Reassembler, (first) => this.#reportUnfinished(first));
  }

  neighbors(): Neighbor[] {
    return this.neighborCache.list();
  }

  receive(frame: EthernetFrame, isOffloaded: boolean): void {
    const received = decodeIpv6(frame.payload);
    const { source, destination, fragment } = received;
    if (!isIpv6Multicast(destination) && !this.#endsHere(destination)) return;
    if (source !== UNSPECIFIED && !this.#canBePeer(source)) return;
    // RFC 4443 §2.4: no error answers a multicast, of either layer.
    const canAnswer = frame.destination === this.nic.context.mac &&
      this.#isBetweenUs(source, destination);
    if (fragment && canAnswer) this.#learn(source, frame.source);
    const packet = fragment ? this.#fragments.receive(received) : received;
    if (!packet) return;

    const path = pathOf(packet, frame.source);
    const problem = findHeaderProblem(packet);
    if (problem) {
      if (problem.kind && canAnswer) this.#refuse(path, packet, problem.kind, problem.pointer);
    } else if (packet.protocol === NextHeader.Udp) this.#receiveUdp(packet, path, canAnswer);
    else if (packet.protocol === NextHeader.Icmpv6) {
      this.#receiveIcmp(packet, path, { canAnswer, wasFragmented: !!fragment });
    } else if (canAnswer) this.#decodeTcp(packet, path, isOffloaded);
  }

  receiveTcp({ path, segment }: TcpFrame<Ipv6Address>): void {
    const { remoteAddress, localAddress } = path;
    if (!this.#isBetweenUs(remoteAddress, localAddress)) return;
    if (segment.flags & TcpFlag.Syn) {
      this.#learn(remoteAddress, path.mac);
      if (!this.node.isInScope(remoteAddress, localAddress)) {
        const payload = encodeTcp(segment);
        const packet = { source: remoteAddress, destination: localAddress, payload };
        return this.#refuse(path, { ...packet, protocol: NextHeader.Tcp }, "scope");
      }
    }
    this.nic.tcp.receive(path, segment);
  }

  reset(): void {
    this.#fragments.clear();
    this.neighborCache.expire();
    this.node.reset?.();
  }

  close(error: Error): void {
    this.neighborCache.close(error);
    this.node.close(error);
  }

  #decodeTcp(packet: Ipv6Packet, path: Path<Ipv6Address>, isOffloaded: boolean): void {
    const segment = decodeTcp(packet.payload);
    if (!isOffloaded && !verifyTcpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = segment.destinationPort;
    path.remotePort = segment.sourcePort;
    this.receiveTcp({ path, segment });
  }

  #receiveUdp(packet: Ipv6Packet, path: Path<Ipv6Address>, canAnswer: boolean): void {
    const { sourcePort, destinationPort, payload } = decodeUdp(packet.payload);
    if (!verifyUdpChecksum(packet.payload, packet)) return this.#countBadFrame();
    path.localPort = destinationPort;
    path.remotePort = sourcePort;
    if (packet.source === UNSPECIFIED || this.nic.receiveInFlow(path, payload)) return;
    this.#learn(packet.source, path.mac);
    const refuse = (kind: Ipv6ErrorKind) => void (canAnswer && this.#refuse(path, packet, kind));
    if (!this.node.isInScope(packet.source, packet.destination)) return refuse("scope");
    if (this.node.takeUdp?.(path, payload)) return;
    this.nic.receiveUdp(path, payload, { hopLimit: packet.hopLimit, refuse });
  }

  #receiveIcmp(
    packet: Ipv6Packet,
    path: Path<Ipv6Address>,
    { canAnswer, wasFragmented }: { canAnswer: boolean; wasFragmented: boolean },
  ): void {
    const { type, code, payload } = decodeIcmpv6(packet.payload);
    if (!verifyIcmpv6Checksum(packet.payload, packet)) return this.#countBadFrame();
    if (type >= Icmpv6Type.RouterSolicitation && type <= Icmpv6Type.NeighborAdvertisement) {
      // RFC 4861 §6.1 and §7.1, and RFC 6980 §5.
      if (packet.hopLimit !== DISCOVERY_HOP_LIMIT || wasFragmented) return;
      this.#receiveDiscovery(decodeDiscovery(packet.payload), path);
    } else if (type === Icmpv6Type.EchoRequest) {
      if (canAnswer) this.#receivePing(packet, path);
      else this.#receiveGroupPing(packet, path);
    } else if (type === Icmpv6Type.Unreachable && canAnswer) {
      this.nic.receiveError(decodeIcmpv6Quote(payload), code === Icmpv6UnreachableCode.Port);
    }
  }

  #receivePing(lent: Ipv6Packet, path: Path<Ipv6Address>): void {
    const packet = { ...lent, extensionHeaders: [], payload: copy(lent.payload) };
    this.#learn(packet.source, path.mac);
    if (!this.node.isInScope(packet.source, packet.destination)) {
      return this.#refuse(path, packet, "scope");
    }
    this.nic.role.receivePing(packet.destination, {
      size: packet.payload.length,
      reply: () => this.#replyToPing(packet, path),
      refuse: (kind) => this.#refuse(path, packet, kind),
    }, this.nic);
  }

  /** RFC 4443 §4.2. */
  #receiveGroupPing(packet: Ipv6Packet, path: Path<Ipv6Address>): void {
    const { source, destination } = packet;
    const isMember = destination === ALL_NODES ||
      (destination === ALL_ROUTERS && this.node.isRouter);
    if (!isMember || source === UNSPECIFIED) return;
    this.#replyToPing(packet, { ...path, localAddress: this.node.sourceFor(source) });
  }

  #replyToPing({ payload }: Ipv6Packet, path: Path<Ipv6Address>): void {
    this.sender.sendIcmp(path, { ...decodeIcmpv6(payload), type: Icmpv6Type.EchoReply, code: 0 });
  }

  #receiveDiscovery(message: DiscoveryMessage, path: Path<Ipv6Address>): void {
    const { sourceMac = path.mac, targetMac = path.mac } = message.options!;
    if (isMulticastMac(sourceMac) || isMulticastMac(targetMac)) return;
    if ("target" in message && isIpv6Multicast(message.target)) {
      throw new DecodeError("neighbour discovery", "target", "a group");
    }
    const back = { ...path, mac: sourceMac };
    if (message.type === Icmpv6Type.NeighborAdvertisement) this.#learn(message.target, targetMac);
    else this.#learn(path.remoteAddress, sourceMac);
    if (message.type === Icmpv6Type.NeighborSolicitation) {
      // Duplicate address detection may be all that a server says before it is called.
      const isTentative = path.remoteAddress === UNSPECIFIED;
      if (isTentative) this.#learn(message.target, path.mac, isTentative);
      this.#answerSolicitation(message, back);
    }
    this.node.receiveDiscovery(message, back);
  }

  /**
   * RFC 4861 §7.2.4. Only the node's own addresses are answered for. An answer for any other would
   * make a guest's duplicate address detection fail, or cut off its fellow.
   */
  #answerSolicitation({ target }: NeighborSolicitation, path: Path<Ipv6Address>): void {
    if (!this.node.owns(target)) return;
    const solicited = path.remoteAddress !== UNSPECIFIED;
    const addressing = solicited ? { ...path, localAddress: target } : toGroup(target, ALL_NODES);
    this.sender.sendDiscovery(addressing, {
      type: Icmpv6Type.NeighborAdvertisement,
      router: this.node.isRouter,
      solicited,
      override: true,
      target,
      options: { targetMac: this.nic.context.mac },
    });
  }

  /** RFC 8200 §4.5. */
  #reportUnfinished(first: Ipv6Packet): void {
    const mac = this.neighborCache.macOf(first.source);
    if (mac === undefined || !this.#isBetweenUs(first.source, first.destination)) return;
    this.#refuse(pathOf(first, mac), first, "reassembly");
  }

  /** An error about the way comes from the router, and any other from the destination. */
  #refuse(path: Path<Ipv6Address>, about: Ipv6PacketInit, kind: Ipv6ErrorKind, pointer = 0): void {
    const isFromRouter = kind === "hops" || kind === "scope";
    const localAddress = isFromRouter ? this.node.sourceFor(path.remoteAddress) : path.localAddress;
    this.sender.sendError({ ...path, localAddress }, about, kind, pointer);
  }

  /** Whether a packet comes from one other machine, and is for this one alone. */
  #isBetweenUs(source: Ipv6Address, destination: Ipv6Address): boolean {
    return this.#canBePeer(source) && this.#endsHere(destination);
  }

  #endsHere(address: Ipv6Address): boolean {
    return isUnicast(address) && this.node.accepts(address);
  }

  #canBePeer(address: Ipv6Address): boolean {
    return isUnicast(address) && this.node.acceptsFrom(address);
  }

  #learn(address: Ipv6Address, mac: number, isTentative = false): void {
    if (!this.#canBePeer(address) || !this.node.isNeighbor(address)) return;
    this.neighborCache.learn(address, mac, isTentative);
  }

  #countBadFrame(): void {
    this.nic.context.monitor.stats.badFrames++;
  }
}
