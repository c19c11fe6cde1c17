import type { Gateway } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import type { Output } from "./_log.ts";

type Observer = (gateway: Gateway) => void;

/** What reports a gateway's faults, and applies `--pcap` and `--trace` to it. */
export async function openObservers(
  { flags, defer }: Invocation,
  output: Output,
): Promise<Observer[]> {
  const observers = [faultReporter(output)];
  if (flags.trace) observers.push(await tracer(output));
  if (flags.pcap) {
    const { openCapture } = await import("./_capture_file.ts");
    const capture = openCapture(flags.pcap, defer);
    observers.push((gateway) => gateway.on("frame", ({ frame }) => capture.write(frame)));
  }
  return observers;
}

function faultReporter({ fault }: Output): Observer {
  return (gateway) => {
    // It is no fault that a UDP flow falls silent.
    const needNoWord = new Set(["udpIdleMs"]);
    gateway.on("error", fault);
    gateway.on("limit", (limit) => {
      if (!needNoWord.has(limit)) fault(`A guest has reached the limit ${limit}`);
      needNoWord.add(limit);
    });
  };
}

async function tracer({ record }: Output): Promise<Observer> {
  const { formatFrame } = await import("../adapters/trace/mod.ts");
  const startedAt = performance.now();
  return (gateway) => {
    gateway.on("frame", ({ frame, direction }) => {
      const seconds = ((performance.now() - startedAt) / 1000).toFixed(3).padStart(8);
      record(`${seconds} ${direction === "in" ? "->" : "<-"} ${formatFrame(frame)}`);
    });
  };
}
