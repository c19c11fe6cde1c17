import { closeSync, ftruncateSync, openSync, writeFileSync } from "node:fs";
import type { PcapWriter } from "../adapters/pcap/mod.ts";
import { messageOf } from "../internal/errors.ts";
import type { Gateway } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import { type Output, warn } from "./_log.ts";

type Observer = (gateway: Gateway) => void;

/** What reports a gateway's faults, and applies `--pcap` and `--trace` to it. */
export async function openObservers(
  { flags, defer }: Invocation,
  output: Output,
): Promise<Observer[]> {
  const observers = [faultReporter(output)];
  if (flags.trace) observers.push(await tracer(output));
  if (flags.pcap) {
    const capture = await openCapture(flags.pcap, defer);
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

/** Each record goes straight to the file, so the capture is readable however the process ends. */
async function openCapture(path: string, defer: Invocation["defer"]): Promise<PcapWriter> {
  const { PcapWriter } = await import("../adapters/pcap/mod.ts");
  let fd: number;
  try {
    fd = openSync(path, "w");
  } catch (error) {
    throw new Error(`Cannot write the capture ${path}: ${messageOf(error)}`);
  }
  defer(() => closeSync(fd));
  const capture: PcapWriter = new PcapWriter((bytes) => writeFileSync(fd, bytes), {
    onError(error) {
      warn(error);
      try {
        ftruncateSync(fd, capture.size); // a full disk may have taken half a record
      } catch { /* A device or a pipe cannot be cut. */ }
    },
  });
  return capture;
}
