import type { Clock } from "../../internal/clock.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { Gateway } from "../../stack/mod.ts";
import { drainPoll } from "../_websocket/drain.ts";

/** A relay's gateways. One outlives its client while it delivers uploads that it acknowledged. */
export class Gateways {
  /** Each gateway, and what closes its client's WebSocket. */
  readonly #all = new Map<Gateway, () => void>();
  /** Those whose client has left, each with the cancellation of its poll. */
  readonly #orphans: LruTable<Gateway, () => void>;
  readonly #clock: Clock;

  constructor(maxOrphans: number, clock: Clock) {
    this.#clock = clock;
    this.#orphans = new LruTable({
      capacity: maxOrphans,
      onEvict: (stopPolling, gateway) => {
        stopPolling();
        this.#close(gateway);
      },
    });
  }

  add(gateway: Gateway, hangUp: () => void): void {
    this.#all.set(gateway, hangUp);
  }

  /** Closes a gateway whose link has closed, once it has no connection left. */
  retire(gateway: Gateway): void {
    if (!this.#all.has(gateway)) return;
    const isDone = () => gateway.connections().length === 0;
    if (isDone()) return this.#close(gateway);
    const poll = drainPoll(this.#clock, isDone, () => this.#close(gateway));
    this.#orphans.put(gateway, poll.stop);
    poll.start();
  }

  /** Hangs up on each client once it has no TCP connection, and closes all after `timeoutMs`. */
  async drain(timeoutMs: number): Promise<void> {
    if (timeoutMs > 0 && !this.#hangUpOnIdle()) {
      await new Promise<void>((resolve) => {
        const finish = () => {
          cancel();
          poll.stop();
          resolve();
        };
        const cancel = this.#clock.schedule(timeoutMs, finish);
        const poll = drainPoll(this.#clock, () => this.#hangUpOnIdle(), finish);
        poll.start();
      });
    }
    for (const gateway of this.#all.keys()) this.#close(gateway);
  }

  /** Returns whether every gateway was idle. */
  #hangUpOnIdle(): boolean {
    let areAllIdle = true;
    for (const [gateway, hangUp] of this.#all) {
      const isBusy = gateway.connections()
        .some(({ protocol, state }) => protocol === "tcp" && state !== "time-wait");
      if (isBusy) areAllIdle = false;
      else hangUp();
    }
    return areAllIdle;
  }

  #close(gateway: Gateway): void {
    this.#orphans.get(gateway)?.();
    this.#orphans.delete(gateway);
    this.#all.delete(gateway);
    gateway.close();
  }
}
