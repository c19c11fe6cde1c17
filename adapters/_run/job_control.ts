// What a process needs in order to stand in for its child towards a shell. It uses no FFI, since
// the command line under Node stands in for Deno as Deno does for the command.

import { constants } from "node:os";

/** The signals that ask a program to end. */
export const ENDING: NodeJS.Signals[] = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"];
export const FORWARDED: NodeJS.Signals[] = [
  ...ENDING,
  "SIGUSR1",
  "SIGUSR2",
  "SIGALRM",
  "SIGWINCH",
  "SIGTSTP",
  "SIGCONT",
];

/** A small process that has been started. */
export interface Helper {
  pid: number;
  end(): void;
}

/**
 * A shell script that continues its parent once process `pid` is no longer stopped. A parent that
 * stopped along with its child would otherwise stay so when the child alone is continued.
 */
export function resumeScript(pid: number): string {
  return `while kill -0 $PPID && sleep 0.2; do
    grep -qi '^State:.T' /proc/${pid}/status || kill -CONT $PPID
  done`;
}

/**
 * Tells which signals were sent to the whole process group, as a listener is not told who sent one.
 * Its probe is an idle member of the group with every signal blocked, so those stay pending in it.
 * With no probe, a signal may be passed on needlessly, which is better than not at all.
 */
export class GroupSignals {
  readonly #startProbe: () => Helper | undefined;
  readonly #readText: (path: string) => string;
  #probe: Helper | undefined;
  /** Signals that were seen and not yet taken, a bit each. */
  #seen = 0n;

  constructor(startProbe: () => Helper | undefined, readText: (path: string) => string) {
    this.#startProbe = startProbe;
    this.#readText = readText;
    this.#probe = startProbe();
  }

  /** Whether `signal` was sent to the group since it was last taken. */
  take(signal: NodeJS.Signals): boolean {
    this.update();
    const bit = bitOf(signal);
    // A SIGTSTP wipes an earlier SIGCONT from the probe, and passing that on would undo the stop.
    const signs = signal === "SIGCONT" ? bit | bitOf("SIGTSTP") : bit;
    const wasSeen = (this.#seen & signs) !== 0n;
    this.#seen &= ~bit;
    return wasSeen;
  }

  /** Notes what is pending. That cannot be cleared from outside, so a new probe takes over. */
  update(): void {
    const last = this.#probe;
    const pending = last && this.#pendingIn(last);
    if (!pending) return;
    this.#probe = this.#startProbe();
    this.#seen |= pending | this.#pendingIn(last);
    last.end();
  }

  close(): void {
    this.#probe?.end();
  }

  #pendingIn({ pid }: Helper): bigint {
    const [, mask = "0"] = /^ShdPnd:\s*(\w+)/m.exec(this.#readText(`/proc/${pid}/status`)) ?? [];
    return BigInt(`0x${mask}`);
  }
}

function bitOf(signal: NodeJS.Signals): bigint {
  return 1n << BigInt(constants.signals[signal] - 1);
}
