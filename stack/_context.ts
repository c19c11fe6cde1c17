import type { Clock } from "../internal/clock.ts";
import type { Address } from "../internal/streams.ts";
import type { TcpSettings, TcpTuple } from "../tcp/mod.ts";
import type { MemoryBudget } from "./_memory.ts";
import type { Monitor } from "./_monitor.ts";
import type { Limits } from "./limits.ts";

/** What all the parts of one host or gateway share. */
export interface Context {
  readonly clock: Clock;
  readonly mac: number;
  readonly mtu: number;
  readonly limits: Limits;
  readonly tcp: Partial<TcpSettings>;
  readonly memory: MemoryBudget;
  readonly monitor: Monitor;
  initialSequence(tuple: TcpTuple, now: number): number;
  /** How users and upstreams see an address and port. */
  describe(address: number, port: number): Address;
}

/** Where a flow's packets go: its addresses and ports, and the next hop's MAC address. */
export interface Path extends TcpTuple {
  mac: number;
}
