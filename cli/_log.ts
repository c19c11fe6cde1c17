import process from "node:process";
import { ignore, messageOf } from "../internal/errors.ts";
import { printable } from "../internal/text.ts";

/** Records are dropped while this much output waits for a slow terminal or pipe. */
const MAX_BACKLOG = 8 << 20;

type StreamName = "stdout" | "stderr";

/** Where a gateway's words go. */
export interface Output {
  /** Says how something was set up. */
  notice(line: string): void;
  /** Reports a fault that the command survives. */
  fault(error: unknown): void;
  /** Prints a line of `--log` or `--trace`, which may hold a guest's text. */
  record(line: string): void;
}

/** The runtime makes a stream at its first use, which takes time that a silent command saves. */
const usedStreams = new Set<StreamName>();

/** A stream whose failure, as after `| head`, does not take a guest's network down. */
export function standardStream(name: StreamName): typeof process[StreamName] {
  if (!usedStreams.has(name)) process[name].on("error", ignore);
  usedStreams.add(name);
  return process[name];
}

export function printLine(name: StreamName, line: string): void {
  try {
    standardStream(name).write(`${line}\n`);
  } catch { /* Deno throws on a full disk, where Node emits an error. */ }
}

/** Resolves once all that was printed has left the process. */
export async function flushOutput(): Promise<void> {
  for (const name of usedStreams) {
    await new Promise((resolve) => process[name].write("", resolve)).catch(ignore);
  }
}

/** Reports a fault on one line. Its message may hold a guest's or a peer's text. */
export function warn(error: unknown): void {
  printLine("stderr", `guestwire: ${printable(messageOf(error))}`);
}

export function say(line: string): void {
  printLine("stdout", line);
}

/** A quiet command leaves standard output to another program, and says only what is asked for. */
export function outputFor({ log }: { log?: boolean }, quiet = false): Output {
  if (!quiet) return { notice: say, fault: warn, record: recorder("stdout", "") };
  return { notice: ignore, fault: log ? warn : ignore, record: recorder("stderr", "guestwire: ") };
}

function recorder(name: StreamName, prefix: string): Output["record"] {
  let dropped = 0;
  function reportDropped(): void {
    printLine(name, `${prefix}(${dropped} lines were dropped, as they were not read in time)`);
    dropped = 0;
  }
  return (line) => {
    const stream = standardStream(name);
    if (stream.writableLength <= MAX_BACKLOG) return printLine(name, prefix + printable(line));
    if (dropped === 0) stream.once("drain", reportDropped);
    dropped++;
  };
}
