import type { Clock } from "../../internal/clock.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Allowance } from "../_memory.ts";
import { firstOf } from "../_tables.ts";
import type { UdpEndpoint } from "./_udp_endpoint.ts";

/** A conversation that has passed on none of its datagrams for this long has stalled. */
const STALL_MS = 1000;

/** Pays for the datagrams of a link's expendable flows. Those that have stalled make room. */
export class Backlogs {
  readonly #memory: Allowance;
  readonly #clock: Clock;
  /** The flows that hold memory, the one that has waited longest to pass a datagram on first. */
  readonly #holders = new Map<UdpEndpoint, { size: number; since: number }>();

  constructor(memory: Allowance, clock: Clock) {
    this.#memory = memory;
    this.#clock = clock;
  }

  /** Takes `bytes` for `flow`, or gives them back if negative. Returns false if there is no room. */
  change(flow: UdpEndpoint, bytes: number): boolean {
    if (bytes === 0) return true;
    if (flow.isClosed) return false;
    while (!this.#memory.change(bytes)) {
      // A listener that hears of the limit or of an eviction may unplug the link.
      if (!this.#evictFor(flow) || flow.isClosed) return false;
    }
    const held = this.#holders.get(flow);
    const size = (held?.size ?? 0) + bytes;
    const since = held && bytes > 0 ? held.since : this.#clock.now();
    if (bytes < 0) this.#holders.delete(flow);
    if (size > 0) this.#holders.set(flow, { size, since });
    return true;
  }

  /** Gives back all that a closed flow held. */
  forget(flow: UdpEndpoint): void {
    this.#memory.change(-(this.#holders.get(flow)?.size ?? 0));
    this.#holders.delete(flow);
  }

  #evictFor(asker: UdpEndpoint): boolean {
    const oldest = firstOf(this.#holders);
    if (!oldest) return false;
    const [flow, { since }] = oldest;
    const isLive = flow.stage === "conversation" && this.#clock.now() - since < STALL_MS;
    if (flow === asker || isLive) return false;
    flow.close(new NetworkError("limit", "The memory budget is used up"));
    return true;
  }
}
