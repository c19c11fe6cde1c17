import type { Clock } from "../internal/clock.ts";
import { checkType } from "../internal/checks.ts";
import { printable } from "../internal/text.ts";
import type { TcpStats } from "../tcp/mod.ts";
import type { Teardown } from "./_teardown.ts";
import type { RequestEvent, StackEvents, StackStats, TlsFailureEvent } from "./events.ts";

type Listener<Type extends keyof StackEvents> = (event: StackEvents[Type]) => unknown;

type TcpCounters = Pick<TcpStats, "retransmissions" | "timeouts" | "outOfOrderDrops">;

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
  readonly #listeners: Record<keyof StackEvents, Listener<never>[]> = {
    frame: [],
    open: [],
    close: [],
    neighbor: [],
    detach: [],
    limit: [],
    refusal: [],
    request: [],
    tlsFailure: [],
    error: [],
  };
  readonly #clock: Clock;
  readonly #teardown: Teardown;
  #logs = 0;
  #logsRenewAt = -Infinity;

  constructor(clock: Clock, teardown: Teardown) {
    this.#teardown = teardown;
    this.#clock = clock;
  }

  on<Type extends keyof StackEvents>(type: Type, listener: Listener<Type>): () => void {
    const listeners = this.#listeners;
    if (!Object.hasOwn(listeners, type)) {
      throw new TypeError(`type must be one of ${Object.keys(listeners).join(", ")}: got ${type}`);
    }
    checkType(listener, "listener", "function");
    const others = () => listeners[type].filter((other) => other !== listener);
    listeners[type] = [...others(), listener];
    return () => void (listeners[type] = others());
  }

  isWatched(type: keyof StackEvents): boolean {
    return this.#listeners[type].length > 0;
  }

  emit<Type extends keyof StackEvents>(type: Type, event: StackEvents[Type]): void {
    const report = type === "error" ? this.#log : this.reportError;
    this.#teardown.hold();
    for (const listener of this.#listeners[type]) {
      try {
        const result = (listener as Listener<Type>)(event);
        if (result instanceof Promise) result.catch(report);
      } catch (error) {
        report(error);
      }
    }
    this.#teardown.release();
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

  readonly reportRequest = (request: RequestEvent): void => this.emit("request", request);

  readonly reportTlsFailure = (failure: TlsFailureEvent): void => this.emit("tlsFailure", failure);

  /** Adds what a connection has counted beyond `counted`, and brings that up to date. */
  countTcp(stats: TcpCounters, counted: TcpCounters): void {
    this.stats.retransmissions += stats.retransmissions - counted.retransmissions;
    this.stats.timeouts += stats.timeouts - counted.timeouts;
    counted.retransmissions = stats.retransmissions;
    counted.timeouts = stats.timeouts;
    for (; counted.outOfOrderDrops < stats.outOfOrderDrops; counted.outOfOrderDrops++) {
      this.reportLimit("maxOutOfOrderSegments");
    }
  }

  readonly #log = (error: unknown): void => {
    const now = this.#clock.now();
    if (now >= this.#logsRenewAt) {
      this.#logs = 0;
      this.#logsRenewAt = now + 60_000;
    }
    this.#logs++;
    if (this.#logs <= MAX_LOGS_PER_MINUTE) console.error("guestwire:", harmless(error));
    if (this.#logs === MAX_LOGS_PER_MINUTE + 1) {
      console.error("guestwire:", 'More errors follow: listen for "error" events');
    }
  };
}

/** A message may quote the guest. One that could drive a terminal is logged as escaped text. */
function harmless(error: unknown): unknown {
  const text = error instanceof Error ? `${error.message}` : error;
  return typeof text === "string" && printable(text) !== text ? printable(text) : error;
}
