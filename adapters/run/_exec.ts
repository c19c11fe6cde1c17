import { messageOf } from "../../internal/errors.ts";
import { Errno, SystemError } from "../_linux/system_error.ts";
import { SIGNALS } from "./_child.ts";
import { type Environment, toArgv, toEnvp } from "./_environment.ts";
import type { Namespace } from "./_namespace.ts";
import { call, F_SETFD, FD_CLOEXEC, ints } from "./_system.ts";
import { CommandError } from "./command_error.ts";

const SIG_DFL = 0, CAPABILITY_VERSION_3 = 0x2008_0522;

export interface Launch {
  command: readonly string[];
  env: Environment;
  cwd?: string;
  /** The helper's descriptors that become 0, 1 and 2. */
  stdio: number[];
}

/** Turns the helper into the command, with nothing left of what it was. */
export async function exec(inside: Namespace, { command, env, cwd, stdio }: Launch): Promise<void> {
  for (const [index, fd] of stdio.entries()) {
    await inside.call("dup2", fd, index);
    await inside.call("fcntl", fd, F_SETFD, FD_CLOEXEC);
  }
  // Deno ignores SIGPIPE, and that would be inherited.
  await inside.tryCall("signal", SIGNALS.SIGPIPE, SIG_DFL);
  // Root has its powers within the namespace. Others were lent them only to set it up.
  if (call("geteuid") !== 0) {
    await inside.call("capset", ints(CAPABILITY_VERSION_3, 0)[0], new Uint8Array(24));
  }
  if (cwd !== undefined) {
    await inside.call("chdir", cwd).catch((cause) => {
      throw new Error(`Cannot change to the folder ${cwd}: ${messageOf(cause)}`, { cause });
    });
  }
  // The search is along the caller's PATH, not the one in `envp`.
  if (env.PATH === undefined) await inside.call("unsetenv", "PATH");
  else await inside.call("setenv", "PATH", env.PATH, 1);

  const argv = toArgv(command);
  const result = await inside.tryCall("execvpe", argv[0], argv, toEnvp(env));
  if (result === undefined) return;
  const cause = new SystemError(-result);
  const exitCode = -result === Errno.ENOENT ? 127 : 126;
  throw new CommandError(`Cannot run ${command[0]}: ${cause.message}`, exitCode, { cause });
}
