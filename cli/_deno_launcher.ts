// `run` needs Deno's FFI. Under another runtime the command line starts itself again under Deno,
// and stands in for that process: it passes signals on, stops when Deno stops, and ends as Deno ends.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { accessSync, constants as fileConstants, realpathSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { constants, homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { FORWARDED, GroupSignals } from "../adapters/_run/job_control.ts";
import { ignore } from "../internal/errors.ts";
import { ProbeStarter, readText, startResumer, statusOf } from "./_signal_helpers.ts";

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

  const probes = new ProbeStarter();
  const group = new GroupSignals(() => probes.start(), readText);
  const child = spawn(argv[0], argv.slice(1), { stdio: "inherit" });
  for (const name of FORWARDED) process.on(name, () => group.take(name) || child.kill(name));
  process.on("SIGCHLD", () => {
    if (!/^State:\tT/m.test(statusOf(child.pid!))) return;
    // The listener for SIGTSTP may not have run yet, and the SIGCONT to come would wipe the record.
    group.update();
    const resumer = startResumer(child.pid!);
    process.kill(process.pid, "SIGSTOP");
    resumer.kill("SIGKILL");
  });
  const [code, signal] = await once(child, "exit").finally(() => {
    group.close();
    probes.close();
  });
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
  return folders.map((folder) => join(folder, name)).find(isProgram);
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, fileConstants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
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
