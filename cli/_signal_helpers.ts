// The small processes that job control needs, started from Node. See adapters/_run/job_control.ts.

import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { type Helper, resumeScript } from "../adapters/_run/job_control.ts";
import { ignore } from "../internal/errors.ts";

/** Starts a probe for each line of input. Both inputs end if this process is killed. */
const STARTER_SCRIPT = "while read -r line; do /usr/bin/env --block-signal /bin/cat <&3 & done";
const MAX_WAIT_MS = 5000;

/**
 * Starts probes through a shell that ignores every signal. Node must not start them itself: it
 * waits for each child's `exec`, and would wait for ever if Ctrl-Z stopped the child before that.
 * So make this before listening for SIGTSTP, while a Ctrl-Z still stops both.
 */
export class ProbeStarter {
  readonly #shell = spawn("/usr/bin/env", ["--ignore-signal", "/bin/sh", "-c", STARTER_SCRIPT], {
    stdio: ["pipe", "ignore", "ignore", "pipe"],
  }).on("error", ignore);

  constructor() {
    this.#shell.stdin?.on("error", ignore);
  }

  /** Gives nothing where the system lacks what a probe needs. */
  start(): Helper | undefined {
    const { pid, stdin } = this.#shell;
    const childrenPath = `/proc/${pid}/task/${pid}/children`;
    if (!existsSync(childrenPath)) return;
    const children = () => readText(childrenPath).match(/\d+/g)?.map(Number) ?? [];
    const earlier = children();
    stdin!.write("\n");
    // No listener may run until the probe is ready, so this wait blocks.
    const pause = new Int32Array(new SharedArrayBuffer(4));
    for (let ms = 0; ms < MAX_WAIT_MS && /^State:\t[^Z]/m.test(statusOf(pid!)); ms++) {
      const probe = children().find((child) => !earlier.includes(child) && isProbe(child));
      if (probe) return { pid: probe, end: () => isProbe(probe) && process.kill(probe, "SIGKILL") };
      Atomics.wait(pause, 0, 0, 1);
    }
  }

  close(): void {
    this.#shell.kill("SIGKILL");
  }
}

/** Continues this process once process `pid` is. In a session of its own, Ctrl-Z cannot stop it. */
export function startResumer(pid: number): ChildProcess {
  const options = { stdio: "ignore", detached: true } as const;
  return spawn("/bin/sh", ["-c", resumeScript(pid)], options).on("error", ignore);
}

export function readText(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

export function statusOf(pid: number): string {
  return readText(`/proc/${pid}/status`);
}

function isProbe(pid: number): boolean {
  return /^Name:\tcat$/m.test(statusOf(pid));
}
