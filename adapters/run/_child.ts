import { constants } from "node:os";
import process from "node:process";
import { ignore } from "../../internal/errors.ts";
import { Errno, SystemError } from "../_linux/system_error.ts";
import { call, findProgram, ints, tryCall } from "./_system.ts";

export const SIGNALS: Record<string, number> = { ...constants.signals };
const WNOHANG = 1, WUNTRACED = 2, STOPPED = 0x7f;
const POSIX_SPAWN_SETSIGMASK = 8, POSIX_SPAWN_SETSID = 0x80;
/** Enough for any of libc's opaque records. */
export const RECORD_SIZE = 512;

export interface SpawnOptions {
  env: string[];
  /** Each of this process's descriptors becomes one of the child's, in order. */
  descriptors: [own: number, inherited: number][];
  /** Descriptors that the child must not inherit. */
  withheld?: number[];
  blocksSignals?: boolean;
  /** Puts it in a session of its own, where a Ctrl-Z cannot stop it even while it starts. */
  leadsSession?: boolean;
}

export interface Exit {
  code: number;
  signal?: string;
}

/** Starts one of the system's programs, and gives its id. The runtime cannot hand on descriptors. */
export function spawn(argv: string[], options: SpawnOptions): number {
  const program = findProgram(argv[0], process.env.PATH);
  if (!program) throw new SystemError(Errno.ENOENT);
  const actions = new Uint8Array(RECORD_SIZE);
  const attributes = new Uint8Array(RECORD_SIZE);
  const blocked = new Uint8Array(RECORD_SIZE).fill(options.blocksSignals ? 0xff : 0);
  call("posix_spawn_file_actions_init", actions);
  for (const pair of options.descriptors) {
    call("posix_spawn_file_actions_adddup2", actions, ...pair);
  }
  for (const fd of options.withheld ?? []) call("posix_spawn_file_actions_addclose", actions, fd);
  call("posix_spawnattr_init", attributes);
  call("posix_spawnattr_setsigmask", attributes, blocked);
  const flags = POSIX_SPAWN_SETSIGMASK | (options.leadsSession ? POSIX_SPAWN_SETSID : 0);
  call("posix_spawnattr_setflags", attributes, flags);
  const [memory, pid] = ints(0);
  const lists = [[...argv, 0], [...options.env, 0]];
  const errno = call("posix_spawn", memory, program, actions, attributes, ...lists);
  call("posix_spawn_file_actions_destroy", actions);
  if (errno !== 0) throw new SystemError(errno);
  return pid[0];
}

/** A process that {@linkcode spawn} started. */
export class Child {
  readonly pid: number;
  readonly exited: Promise<Exit>;
  /** Called with the signal's number each time that the process stops. */
  onStop: (signal: number) => void = ignore;
  #hasExited = false;

  constructor(pid: number) {
    this.pid = pid;
    this.exited = new Promise((resolve, reject) => {
      const check = () => {
        const [memory, status] = ints(0);
        const result = tryCall("waitpid", pid, memory, WNOHANG | WUNTRACED);
        if (result === 0) return;
        if ((status[0] & 0xff) === STOPPED) return this.onStop(status[0] >> 8);
        this.#hasExited = true;
        clearInterval(timer);
        process.off("SIGCHLD", check);
        if (result < 0) reject(new SystemError(-result));
        else resolve(toExit(status[0]));
      };
      // A listener alone would not keep the runtime alive.
      const timer = setInterval(check, 500);
      process.on("SIGCHLD", check);
    });
    this.exited.catch(ignore);
  }

  get hasExited(): boolean {
    return this.#hasExited;
  }

  /** Once it has been waited for, its id may be another process's. */
  kill(signal: number): void {
    if (!this.#hasExited) tryCall("kill", this.pid, signal);
  }
}

function toExit(status: number): Exit {
  const number = status & 0x7f;
  if (number === 0) return { code: status >> 8 };
  const name = Object.keys(SIGNALS).find((name) => SIGNALS[name] === number);
  return { code: 128 + number, signal: name ?? `SIG${number}` };
}
