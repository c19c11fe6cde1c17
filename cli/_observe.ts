import process from "node:process";
import { formatFrame } from "../adapters/trace/mod.ts";
import type { Gateway } from "../mod.ts";
import { openCapture } from "./_capture_file.ts";
import type { Invocation } from "./_command.ts";
import { say, warn } from "./_log.ts";

/** Trace lines are dropped while this much output waits for a slow terminal or pipe. */
const MAX_TRACE_BACKLOG = 8 << 20;

/** Returns a function that applies `--pcap` and `--trace` to a gateway, and reports its faults. */
export function observer({ flags, defer }: Invocation): (gateway: Gateway) => void {
  const capture = flags.pcap === undefined ? undefined : openCapture(flags.pcap, defer);
  const startedAt = performance.now();
  return (gateway) => {
    const limitsHit = new Set<string>();
    gateway.on("error", warn);
    gateway.on("limit", (limit) => {
      if (limit === "udpIdleMs" || limitsHit.has(limit)) return;
      limitsHit.add(limit);
      warn(`A guest has reached the limit ${limit}`);
    });
    if (capture) gateway.on("frame", ({ frame }) => capture.write(frame));
    if (!flags.trace) return;
    gateway.on("frame", ({ frame, direction }) => {
      if (process.stdout.writableLength > MAX_TRACE_BACKLOG) return;
      const seconds = ((performance.now() - startedAt) / 1000).toFixed(3).padStart(8);
      say(`${seconds} ${direction === "in" ? "->" : "<-"} ${formatFrame(frame)}`);
    });
  };
}
