// `run` needs Deno's FFI. Under another runtime the command line starts itself again under Deno,
// and stands in for that process: it passes signals on, stops when Deno stops, and ends as Deno ends.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { constants, homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import {
  FORWARDED,
  GroupSignals,
  type Helper,
  resumeScript,
} from "../adapters/_run/job_control.ts";
import { ignore } from "../internal/errors.ts";

/** The user's project must not configure guestwire, and nothing is to be downloaded. */
const DENO_RUN = [
  "run",
  "-A",
  "--no-config",
  "--no-lock",
  "--cached-only",
  "--node-modules-dir=manual",
];

/** Runs this process's command line under Deno, and gives the exit status. */
export async function relaunchUnderDeno(): Promise<number> {
  if (process.platform !== "linux") throw new Error("run needs Linux");
  const script = realpathSync(process.argv[1]);
  const argv = [findDeno(script), ...DENO_RUN, script, ...process.argv.slice(2)];
  // If this process is killed, the gateway must not outlive it.
  const setpriv = findIn(searchPath(), "setpriv");
  if (setpriv) argv.unshift(setpriv, "--pdeathsig=KILL");

  const group = new GroupSignals(startProbe, readText);
  const child = spawn(argv[0], argv.slice(1), { stdio: "inherit" });
  for (const name of FORWARDED) process.on(name, () => group.take(name) || child.kill(name));
  process.on("SIGCHLD", () => {
    if (!/^State:\tT/m.test(readText(`/proc/${child.pid}/status`))) return;
    // The listener for SIGTSTP may not have run yet, and the SIGCONT to come would wipe the record.
    group.update();
    const resumer = startHelper(["/bin/sh", "-c", resumeScript(child.pid!)], { detached: true });
    process.kill(process.pid, "SIGSTOP");
    resumer?.end();
  });
  const [code, signal] = await once(child, "exit").finally(() => group.close());
  return signal ? dieBy(signal) : code ?? 1;
}

/** The project's own Deno, or else the one on the PATH, or else the one that its installer made. */
function findDeno(script: string): string {
  const packageFolders = createRequire(script).resolve.paths("deno") ?? [];
  const found = findIn([
    ...packageFolders.map((folder) => join(folder, ".bin")),
    ...searchPath(),
    join(process.env.DENO_INSTALL ?? join(homedir(), ".deno"), "bin"),
  ], "deno");
  if (!found) {
    throw new Error("run needs Deno, and found none. Put it on the PATH, or: npm install deno");
  }
  const program = realpathSync(found);
  if (basename(program) !== "bin.cjs") return program;
  // This is the wrapper in npm's package, which passes on neither signals nor death by one.
  return findIn([dirname(program)], "deno") ??
    createRequire(program).resolve(`@deno/linux-${process.arch}-glibc/deno`);
}

function searchPath(): string[] {
  return [...process.env.PATH?.split(":").filter(Boolean) ?? [], "/usr/bin", "/bin"];
}

function findIn(folders: string[], name: string): string | undefined {
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Node cannot block a child's signals, but `env` can. A signal may hit it before it has. */
function startProbe(triesLeft = 3): Helper | undefined {
  const probe = startHelper(["/usr/bin/env", "--block-signal", "/bin/cat"]);
  if (!probe) return;
  // No listener may run until the probe is ready, so this wait blocks.
  for (const pause = new Int32Array(new SharedArrayBuffer(4));; Atomics.wait(pause, 0, 0, 1)) {
    const status = readText(`/proc/${probe.pid}/status`);
    if (!/^State:\t[RSD]/m.test(status)) break;
    if (/^SigBlk:\t0*[1-9a-f]/m.test(status)) return probe;
  }
  probe.end();
  return triesLeft > 1 ? startProbe(triesLeft - 1) : undefined;
}

/** Its input ends if this process is killed. The run can do without it. */
function startHelper([program, ...args]: string[], { detached = false } = {}): Helper | undefined {
  const helper = spawn(program, args, { stdio: ["pipe", "ignore", "ignore"], detached });
  helper.on("error", ignore);
  if (helper.pid !== undefined) return { pid: helper.pid, end: () => helper.kill("SIGKILL") };
}

function readText(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** Ends this process by `signal`, leaving no core file. Failing that, gives a shell's code for it. */
function dieBy(signal: NodeJS.Signals): number {
  spawnSync("prlimit", ["--core=0", `--pid=${process.pid}`]);
  // Removing the last listener restores the default action, even where Node ignores the signal.
  if (signal !== "SIGKILL") process.on(signal, ignore).removeAllListeners(signal);
  process.kill(process.pid, signal);
  return 128 + constants.signals[signal];
}
