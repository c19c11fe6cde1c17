import { type EthernetFrame, EtherType } from "../../ethernet/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import { type IcmpQuote, IpProtocol } from "../../ipv4/mod.ts";
import type { Icmpv6Quote } from "../../ipv6/mod.ts";
import type { IpAddress } from "../../tcp/mod.ts";
import type { Context } from "../_context.ts";
import type { Subnet } from "../_subnet.ts";
import type { Neighbor } from "../events.ts";
import type { Ipv6Role } from "../ipv6/types.ts";
import { SendQueue } from "../link/_send_queue.ts";
import type { Link } from "../link/types.ts";
import type { IcmpErrorKind, LinkContext, PacketSender, Path } from "../socket/_link_context.ts";
import type { TcpEndpoint } from "../socket/_tcp_endpoint.ts";
import { TcpLayer } from "../socket/_tcp_layer.ts";
import { UdpLayer } from "../socket/_udp_layer.ts";
import { Ipv4Layer } from "./_ipv4_layer.ts";
import type { Segment } from "./_segment.ts";
import type { TcpFrame } from "./_tcp_frames.ts";

/** Takes an incoming connection, and must `start` or `abort` it. */
export type TcpReceiver = (endpoint: TcpEndpoint, from: NetworkInterface) => void;

/** Takes a datagram, which is only lent. */
export type UdpReceiver = (data: Uint8Array, path: Path, from: NetworkInterface) => void;

/** The packet that a datagram came in, lent only for the call. */
export interface InboundPacket {
  /** IPv4's TTL. */
  readonly hopLimit: number;
  /** Answers with an ICMP error, if the packet may have one. `"hops"` comes from the router. */
  refuse(kind: IcmpErrorKind): void;
}

/** A ping, which may be kept and answered later. */
export interface EchoRequest {
  readonly size: number;
  reply(): void;
  refuse(kind: IcmpErrorKind): void;
}

/** One version of IP on one link. Its readers throw a `DecodeError` on a malformed packet. */
export interface IpLayer {
  readonly sender: PacketSender;
  /** Reads a frame for `mac` at fixed offsets, if it is an ordinary and sound TCP frame. */
  readonly tcpFrames: {
    read(frame: Uint8Array, mac: number, isOffloaded: boolean): TcpFrame | undefined;
  };
  /** Takes what `tcpFrames` has read. */
  receiveTcp(frame: TcpFrame): void;
  /** Takes any other frame. */
  receive(frame: EthernetFrame, isOffloaded: boolean): void;
  neighbors(): Neighbor[];
  /** Drops unfinished packets, and doubts what is known of the neighbours. */
  reset(): void;
  close(error: Error): void;
}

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
  /** Present with the `ipv6` option. */
  readonly ipv6?: Ipv6Role;
  /** Whether unicast packets for `address` end here. */
  accepts(address: number): boolean;
  /** Whether packets from another machine at `address` are taken. */
  acceptsFrom(address: number): boolean;
  /** Whether `address` can belong to a machine on the link. */
  isNeighbor(address: number): boolean;
  answersArp(target: number, asker: number, from: NetworkInterface): boolean;
  receivePing(address: IpAddress, echo: EchoRequest, from: NetworkInterface): void;
  findTcpReceiver(path: Path): TcpReceiver | undefined;
  findUdpReceiver(path: Path, packet: InboundPacket): UdpReceiver | undefined;
  /** Lets go of what was kept for a link that is gone. */
  detached(nic: NetworkInterface): void;
}

/** A lone guest can use this much of the budget, and a greedy one leaves room for the next. */
const LINK_SHARE = 4 / 5;

/**
 * A stack's presence on one link: its layers, from frames up to flows. Each link has tables of its
 * own, so one guest can neither fill nor forge another's.
 */
export class NetworkInterface implements LinkContext {
  readonly context: Context;
  readonly role: Role;
  readonly segment: Segment;
  readonly memory: Account;
  readonly queue: SendQueue;
  readonly clock: Clock;
  readonly ipv4: Ipv4Layer;
  readonly ipv6: IpLayer | undefined;
  readonly tcp: TcpLayer;
  readonly udp: UdpLayer;
  isClosed = false;

  /** `onFailure` is called if the link's `send` throws. */
  constructor(
    link: Link,
    { context, role, segment }: Pick<NetworkInterface, "context" | "role" | "segment">,
    onFailure: (error: unknown) => void,
  ) {
    this.context = context;
    this.role = role;
    this.segment = segment;
    this.memory = context.memory.open({ share: LINK_SHARE, evict: () => this.tcp.reclaimMemory() });
    this.queue = new SendQueue(link, context, this.memory.open({ share: 1 / 2 }), onFailure);
    this.clock = this.queue.clock;
    this.ipv4 = new Ipv4Layer(this);
    this.ipv6 = role.ipv6?.attach(this);
    this.tcp = new TcpLayer(this, (path) => {
      const receiver = role.findTcpReceiver(path);
      return receiver && ((endpoint) => receiver(endpoint, this));
    });
    this.udp = new UdpLayer(this);
  }

  senderFor(path: Path): PacketSender {
    return (typeof path.remoteAddress === "bigint" ? this.ipv6! : this.ipv4).sender;
  }

  /** Throws a `DecodeError` on a malformed frame. An offloaded one has no checksum to verify. */
  receive(frame: EthernetFrame, isOffloaded: boolean): void {
    if (frame.vlanTags?.some(({ id }) => id !== 0)) return;
    if (frame.etherType === EtherType.Ipv4) this.ipv4.receive(frame, isOffloaded);
    else if (frame.etherType === EtherType.Arp) this.ipv4.receiveArp(frame.payload);
    else if (frame.etherType === EtherType.Ipv6) this.ipv6?.receive(frame, isOffloaded);
  }

  /** Hands a datagram to its flow. Returns false if it belongs to none. */
  receiveInFlow(path: Path, data: Uint8Array): boolean {
    const endpoint = this.udp.flows.get(path);
    if (!endpoint) return false;
    endpoint.path.mac = path.mac; // a restored guest may have a new one
    endpoint.receive(data);
    return true;
  }

  /** Hands a datagram that belongs to no flow to whatever listens for it. */
  receiveUdp(path: Path, data: Uint8Array, packet: InboundPacket): void {
    const receiver = this.role.findUdpReceiver(path, packet);
    if (receiver) receiver(data, path, this);
    else packet.refuse("port"); // RFC 1122 §4.1.3.1
  }

  /** Takes an ICMP error about a packet that this stack sent. */
  receiveError(quote: IcmpQuote | Icmpv6Quote, isPortClosed: boolean): void {
    const tuple = {
      localAddress: quote.source,
      localPort: quote.sourcePort,
      remoteAddress: quote.destination,
      remotePort: quote.destinationPort,
    };
    const error = isPortClosed
      ? new NetworkError("refused", "The port is closed")
      : new NetworkError("unreachable", "The peer is unreachable");
    if (quote.protocol === IpProtocol.Tcp) this.tcp.receiveError(tuple, error);
    else if (quote.protocol === IpProtocol.Udp) this.udp.flows.get(tuple)?.receiveError(error);
  }

  /** Ends every connection, and doubts what is known of the neighbours. */
  reset(error: NetworkError): void {
    this.tcp.disconnect(error);
    for (const endpoint of this.udp.flows.values()) endpoint.close(error);
    this.ipv4.reset();
    this.ipv6?.reset();
  }

  /** Ends all but the drains, which become leftovers. Nothing of it counts against live links. */
  close(error: NetworkError): void {
    this.isClosed = true;
    this.reset(error);
    for (const endpoint of this.tcp.endpoints) endpoint.loseLink();
    this.ipv4.close(error);
    this.ipv6?.close(error);
    this.queue.close();
    this.udp.socketMemory.close();
    this.memory.moveTo(this.context.budget);
    this.role.detached(this);
  }
}
