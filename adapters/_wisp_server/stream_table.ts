import type { Clock } from "../../internal/clock.ts";
import { firstOf } from "../../internal/lru_table.ts";
import { WispCloseReason } from "../../wisp/mod.ts";
import type { Bridge } from "./bridge.ts";

/** A dial that has gone unanswered for this long gives way to a new one. */
const STALE_DIAL_MS = 2000;

/** One client's bridges, including those of closed streams that still hold a target. */
export class StreamTable {
  readonly bridges = new Set<Bridge>();
  readonly #maxStreams: number;
  readonly #clock: Clock;
  readonly #open = new Set<Bridge>();
  /** UDP flows and unanswered dials, stalest first, each with the time from which it may go. */
  readonly #expendable = new Map<Bridge, number>();
  /** Closed streams that have delivered everything, and only wait for their target to close. */
  readonly #spent = new Set<Bridge>();

  constructor(maxStreams: number, clock: Clock) {
    this.#maxStreams = maxStreams;
    this.#clock = clock;
  }

  /** As many streams again as may be open may be closing. */
  get isFull(): boolean {
    return this.#open.size >= this.#maxStreams || this.bridges.size >= 2 * this.#maxStreams;
  }

  add(bridge: Bridge): void {
    this.bridges.add(bridge);
    this.#open.add(bridge);
    this.update(bridge);
  }

  delete(bridge: Bridge): void {
    for (const table of [this.bridges, this.#open, this.#expendable, this.#spent]) {
      table.delete(bridge);
    }
  }

  /** Takes note that something has happened on `bridge`. */
  update(bridge: Bridge): void {
    if (!this.bridges.has(bridge)) return;
    const { phase } = bridge;
    if (phase !== "dialling") this.#expendable.delete(bridge);
    if (phase === "closing" || phase === "spent") this.#open.delete(bridge);
    if (phase === "spent") this.#spent.add(bridge);
    if (phase === "datagrams") this.#expendable.set(bridge, this.#clock.now());
    if (phase === "dialling" && !this.#expendable.has(bridge)) {
      this.#expendable.set(bridge, this.#clock.now() + STALE_DIAL_MS);
    }
  }

  /** Gives up the bridge that is worth least. Returns false if all are live. */
  evict(): boolean {
    const needsOpenPlace = this.#open.size >= this.#maxStreams;
    const victim = needsOpenPlace ? this.#stalest() : firstOf(this.#spent) ?? this.#stalest();
    if (!victim) return false;
    this.delete(victim);
    victim.abort(WispCloseReason.Throttled);
    return true;
  }

  #stalest(): Bridge | undefined {
    const [bridge, expendableAt = Infinity] = firstOf(this.#expendable) ?? [];
    if (expendableAt <= this.#clock.now()) return bridge;
  }
}
