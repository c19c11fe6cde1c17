import type { Flags, Syntax } from "./_flags.ts";

/** One run of a command. */
export interface Invocation {
  flags: Flags;
  /** What followed the command's name, other than flags. */
  operands: string[];
  /** Aborts on SIGINT or SIGTERM. */
  signal: AbortSignal;
  /** Has `cleanup` run when the command ends, however it ends. Later ones run first. */
  defer(cleanup: () => unknown): void;
}

export interface Command extends Syntax {
  summary: string;
  run(invocation: Invocation): Promise<void>;
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    signal.addEventListener("abort", () => resolve());
  });
}
