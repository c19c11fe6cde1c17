import { SIGNALS, spawn } from "./_child.ts";
import { call, openPipe, readText, tryCall } from "./_system.ts";

/**
 * Tells which signals were sent to the whole group, as a listener is not told who sent one. It is an
 * idle member of the group with every signal blocked, so those show as pending in it.
 */
export class Witness {
  /** The witness reads this pipe, and so exits even if this process is killed. */
  readonly #pipe = openPipe();
  #pid = this.#start();
  /** Signals that were seen and not yet taken, a bit each. */
  #seen = 0n;

  /** Whether `signal` was sent to the group since it was last taken. */
  take(signal: number): boolean {
    this.look();
    const bit = 1n << BigInt(signal - 1);
    const wasSeen = (this.#seen & bit) !== 0n;
    this.#seen &= ~bit;
    return wasSeen;
  }

  /** Notes what is pending. That cannot be cleared from outside, so a new witness takes over. */
  look(): void {
    const last = this.#pid;
    if (pendingIn(last) === 0n) return;
    this.#pid = this.#start();
    this.#seen |= pendingIn(last);
    end(last);
  }

  close(): void {
    end(this.#pid);
    for (const fd of this.#pipe) call("close", fd);
  }

  /** With no witness, a signal may come twice, which is better than not at all. */
  #start(): number | undefined {
    const descriptors = [0, 1, 2].map((fd): [number, number] => [this.#pipe[0], fd]);
    try {
      return spawn(["cat"], { env: [], descriptors, blocksSignals: true });
    } catch {
      return undefined;
    }
  }
}

function pendingIn(pid: number | undefined): bigint {
  const [, mask = "0"] = /^ShdPnd:\s*(\w+)/m.exec(readText(`/proc/${pid}/status`)) ?? [];
  return BigInt(`0x${mask}`);
}

function end(pid: number | undefined): void {
  if (pid === undefined) return;
  tryCall("kill", pid, SIGNALS.SIGKILL);
  tryCall("waitpid", pid, 0, 0);
}
