// What TCP and UDP need from the layers below them. They know nothing of IP's formats.

import type { Clock } from "../../internal/clock.ts";
import type { Account } from "../../internal/memory.ts";
import type { IpAddress, TcpSegment, TcpSegmentInit, TcpTuple } from "../../tcp/mod.ts";
import type { Context } from "../_context.ts";
import type { SendQueue } from "../link/_send_queue.ts";

/** Where a flow's packets go: its addresses and ports, and the next hop's MAC address. */
export interface Path<Address extends IpAddress = IpAddress> extends TcpTuple<Address> {
  mac: number;
}

/** Why a packet went nowhere. Each version of ICMP has its own numbers for these. */
export type IcmpErrorKind = "port" | "host" | "prohibited" | "hops";

/** Sends one link's packets, in one version of IP. */
export interface PacketSender {
  /** The largest TCP payload that fits the MTU. */
  readonly mss: number;
  /** The largest TCP payload that the link will cut up, or 0 if it does not offload. */
  readonly maxOffloadSize: number;
  /** Sends a connection's segment during its turn. */
  transmitTcp(path: Path, segment: TcpSegment, mss: number): void;
  /** Sends a segment that no connection will send again, such as a RST. */
  sendTcp(path: Path, segment: TcpSegmentInit): void;
  sendUdp(path: Path, payload: Uint8Array): void;
  /** Tells the peer that its datagrams on `path` go nowhere. */
  refuseUdp(path: Path, kind: IcmpErrorKind): void;
}

/** What all the sockets on one link share. */
export interface LinkContext {
  readonly context: Context;
  readonly queue: SendQueue;
  /** The guest's time, which stands still while the link is paused. */
  readonly clock: Clock;
  /** The link's share of the memory budget. */
  readonly memory: Account;
  senderFor(path: Path): PacketSender;
}
