import type { Clock } from "../../internal/clock.ts";
import type { Gateway } from "../../stack/mod.ts";
import { drainPoll } from "../_websocket/drain.ts";

/** A relay's gateways. One outlives its client while it delivers uploads that it acknowledged. */
export class Gateways {
  readonly #all = new Set<Gateway>();
  /** Those whose client has left, oldest first, each with the cancellation of its poll. */
  readonly #draining = new Map<Gateway, () => void>();
  readonly #maxDraining: number;
  readonly #clock: Clock;

  constructor(maxDraining: number, clock: Clock) {
    this.#maxDraining = maxDraining;
    this.#clock = clock;
  }

  add(gateway: Gateway): void {
    this.#all.add(gateway);
  }

  /** Closes a gateway whose link has closed, once it has no connection left. */
  retire(gateway: Gateway): void {
    if (!this.#all.has(gateway)) return;
    const isDrained = () => gateway.connections().length === 0;
    if (isDrained()) return this.#close(gateway);
    const [oldest] = this.#draining.keys();
    if (this.#draining.size >= this.#maxDraining) this.#close(oldest);
    const poll = drainPoll(this.#clock, isDrained, () => this.#close(gateway));
    this.#draining.set(gateway, poll.stop);
    poll.start();
  }

  closeAll(): void {
    for (const gateway of this.#all) this.#close(gateway);
  }

  #close(gateway: Gateway): void {
    this.#draining.get(gateway)?.();
    this.#draining.delete(gateway);
    this.#all.delete(gateway);
    gateway.close();
  }
}
