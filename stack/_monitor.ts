import type { Clock } from "../internal/clock.ts";
import { printable } from "../internal/text.ts";
import type { StackEvents, StackStats } from "./events.ts";
import type { DialOptions } from "./upstream.ts";

type Listener<Type extends keyof StackEvents> = (event: StackEvents[Type]) => unknown;

/** A guest can make a handler fail as often as it likes, but must not fill the console. */
const MAX_LOGS_PER_MINUTE = 10;

/** A stack's counters and events. No listener can harm the stack or another listener. */
export class Monitor {
  readonly stats: Omit<StackStats, "memoryUsed"> = {
    framesSent: 0,
    framesReceived: 0,
    bytesSent: 0,
    bytesReceived: 0,
    badFrames: 0,
    connectionsOpened: 0,
    retransmissions: 0,
    timeouts: 0,
    limitsHit: {},
  };
  readonly #listeners = new Map<keyof StackEvents, Listener<never>[]>();
  readonly #clock: Clock;
  #logs = 0;
  #logsRenewAt = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  on<Type extends keyof StackEvents>(type: Type, listener: Listener<Type>): () => void {
    const others = () => this.#listeners.get(type)?.filter((other) => other !== listener) ?? [];
    this.#listeners.set(type, [...others(), listener]);
    return () => void this.#listeners.set(type, others());
  }

  isWatched(type: keyof StackEvents): boolean {
    return !!this.#listeners.get(type)?.length;
  }

  emit<Type extends keyof StackEvents>(type: Type, event: StackEvents[Type]): void {
    const report = type === "error" ? this.#log : this.reportError;
    for (const listener of this.#listeners.get(type) ?? []) {
      try {
        const result = (listener as Listener<Type>)(event);
        if (result instanceof Promise) result.catch(report);
      } catch (error) {
        report(error);
      }
    }
  }

  readonly reportError = (error: unknown): void => {
    if (this.isWatched("error")) this.emit("error", error);
    else this.#log(error);
  };

  readonly reportLimit = (limit: string): void => {
    this.stats.limitsHit[limit] = (this.stats.limitsHit[limit] ?? 0) + 1;
    this.emit("limit", limit);
  };

  /** Passes on an upstream's or a server's count. The budget has counted its own refusals. */
  readonly relayLimit = (limit: string): void => {
    if (limit !== "maxMemorySize") this.reportLimit(limit);
  };

  /** Makes what an upstream calls when its policy refuses a destination. */
  refusalReporter(protocol: "tcp" | "udp"): DialOptions["onRefusal"] {
    return ({ hostname, port }, rule) => this.emit("refusal", { hostname, port, protocol, rule });
  }

  readonly #log = (error: unknown): void => {
    const now = this.#clock.now();
    if (now >= this.#logsRenewAt) [this.#logs, this.#logsRenewAt] = [0, now + 60_000];
    if (++this.#logs > MAX_LOGS_PER_MINUTE + 1) return;
    if (this.#logs > MAX_LOGS_PER_MINUTE) error = 'More errors follow: listen for "error" events';
    // A message may quote the guest.
    const text = error instanceof Error ? `${error.message}` : typeof error === "string" && error;
    console.error("guestwire:", text && printable(text) !== text ? printable(text) : error);
  };
}
