import type { TcpStats } from "../../tcp/mod.ts";
import type { Monitor } from "../_monitor.ts";

/** How much of one connection's counters is already in its stack's. */
export class TcpTally {
  #retransmissions = 0;
  #timeouts = 0;
  #outOfOrderDrops = 0;

  /** Adds what is new. */
  report(stats: TcpStats, monitor: Monitor): void {
    monitor.stats.retransmissions += stats.retransmissions - this.#retransmissions;
    monitor.stats.timeouts += stats.timeouts - this.#timeouts;
    this.#retransmissions = stats.retransmissions;
    this.#timeouts = stats.timeouts;
    while (this.#outOfOrderDrops < stats.outOfOrderDrops) {
      this.#outOfOrderDrops++;
      monitor.reportLimit("maxOutOfOrderSegments");
    }
  }
}
