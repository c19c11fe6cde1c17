import type { FlagName, Flags } from "./_flags.ts";

/** One run of a command. */
export interface Invocation {
  flags: Flags;
  /** What followed the command's name, other than flags. */
  operands: string[];
  /** Aborts on SIGINT or SIGTERM, unless the command handles signals. */
  signal: AbortSignal;
  /** Has `cleanup` run when the command ends, however it ends. Later ones run first. */
  defer(cleanup: () => unknown): void;
}

export interface Operand {
  /** What help calls it. */
  name: string;
  /** A `"command"` is the rest of the line, from `--` or the first word that is no flag. */
  kind: "optional" | "required" | "command";
}

export interface Command {
  summary: string;
  operand?: Operand;
  flags: readonly FlagName[];
  /** As they would be typed. */
  defaults?: { [Name in FlagName]?: string | true };
  /** Leaves SIGINT and SIGTERM to `run`. */
  handlesSignals?: boolean;
  /**
   * Has another process run the whole command line, and gives its exit status. It comes before the
   * flags are read, since a list from a pipe can be read only once.
   */
  handOver?(): Promise<number>;
  /** Gives the exit status, if that is not 0. */
  run(invocation: Invocation): Promise<number | void>;
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    signal.addEventListener("abort", () => resolve());
  });
}
