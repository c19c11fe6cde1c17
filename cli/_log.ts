import process from "node:process";
import { ignore, messageOf } from "../internal/errors.ts";
import { printable } from "../internal/text.ts";

/** Records are dropped while this much output waits for a slow terminal or pipe. */
const MAX_BACKLOG = 8 << 20;

/** Where a gateway's words go. */
export interface Output {
  /** Says how something was set up. */
  notice(line: string): void;
  /** Reports a fault that the command survives. */
  fault(error: unknown): void;
  /** Prints a line of `--log` or `--trace`, which may hold a guest's text. */
  record(line: string): void;
}

/** Reports a fault on one line. Its message may hold a guest's or a peer's text. */
export function warn(error: unknown): void {
  process.stderr.write(`guestwire: ${printable(messageOf(error))}\n`);
}

export function say(line: string): void {
  process.stdout.write(`${line}\n`);
}

/** A quiet command leaves standard output to another program, and says only what is asked for. */
export function outputFor({ log }: { log?: boolean }, quiet = false): Output {
  if (!quiet) return { notice: say, fault: warn, record: recorder(process.stdout, "") };
  const ifAsked = log ? warn : ignore;
  return { notice: ifAsked, fault: ifAsked, record: recorder(process.stderr, "guestwire: ") };
}

function recorder(stream: typeof process.stdout | typeof process.stderr, prefix: string) {
  let dropped = 0;
  const reportDropped = () => {
    stream.write(`${prefix}(${dropped} lines were dropped, as they were not read in time)\n`);
    dropped = 0;
  };
  return (line: string) => {
    if (stream.writableLength <= MAX_BACKLOG) stream.write(`${prefix}${printable(line)}\n`);
    else if (dropped++ === 0) stream.once("drain", reportDropped);
  };
}
