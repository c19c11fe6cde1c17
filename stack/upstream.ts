import type { Clock } from "../internal/clock.ts";
import type { MemoryAccount } from "../internal/memory.ts";
import type { Address, ByteStream, DatagramFlow } from "../internal/streams.ts";
import type { RequestEvent, TlsFailureEvent } from "./events.ts";

export type { MemoryAccount };

/** One guest, as an upstream knows it: the same object for all of that guest's connections. */
export interface Guest {
  /** Where to charge what outlives one connection. All of it goes back when the guest leaves. */
  readonly memory: MemoryAccount;
}

/** What an upstream is told besides the target. */
export interface DialOptions {
  /** Gives up on opening. It has no effect once the connection is open. */
  signal?: AbortSignal;
  /** Where to charge what the upstream buffers for this connection. */
  memory?: MemoryAccount;
  /** The guest that is dialling, for an upstream that keeps something between its connections. */
  guest?: Guest;
  /** Reports that the upstream refused or cut something at the named limit, for counting. */
  onLimit?: (limit: string) => void;
  /** The guest's time, which stands still while it is paused. For timers that wait for the guest. */
  clock?: Clock;
  /** Reports a destination that the upstream's policy refused, and the rule that did so. */
  onRefusal?: (destination: Address, rule: string) => void;
  /**
   * Asks the gateway's resolver for the addresses of a name that got a stand-in only because
   * `judgeName` wanted one. `undefined` leaves the name to the upstream.
   */
  lookup?: (name: string) => Promise<string[] | undefined>;
  /** Reports an HTTP request that the upstream fetched, or failed to. */
  onRequest?: (request: RequestEvent) => void;
  /** Reports that the guest's TLS handshake with the upstream failed. */
  onTlsFailure?: (failure: TlsFailureEvent) => void;
  /**
   * For UDP: stands for the guest's socket. An upstream that can should give all open flows with
   * the same `source` one outside port (RFC 4787 §4.1).
   */
  source?: object;
  /** For UDP: takes a datagram, lent for the call, from another port of the target's address. */
  onOtherPort?: (data: Uint8Array, port: number) => void;
}

/** What an upstream's lists say of a name that a guest looks up. */
export interface NameVerdict {
  /** The rule that refuses the name on every port. The guest is told that there is no such name. */
  refusedBy?: string;
  /** Whether the name must get a stand-in address, so that the upstream is dialled by name. */
  needsStandIn?: boolean;
}

/** Where a guest's traffic goes. To refuse, reject with a `NetworkError`. */
export interface Upstream {
  /** Opens a byte stream. The guest's SYN is answered once this resolves. */
  connect(target: Address, options?: DialOptions): Promise<ByteStream>;
  /** Opens a datagram flow. Without this method, a guest's UDP gets an ICMP error. */
  connectUdp?(target: Address, options?: DialOptions): Promise<DatagramFlow>;
  /** Says if `connectUdp` serves `target`. Where it does not, the gateway answers DNS and NTP. */
  carriesUdp?(target: Address): boolean;
  /**
   * Resolves if the guest's ping of `hostname` should be answered, and rejects if not. Without this
   * method, the gateway answers every ping itself.
   */
  ping?(hostname: string, options?: DialOptions): Promise<void>;
  /** Judges a name, in lower case, before the gateway's resolver is asked for it. */
  judgeName?(name: string): NameVerdict;
  /** Ends all connections and timers. A gateway never calls this, as upstreams can be shared. */
  close?(): void;
}
