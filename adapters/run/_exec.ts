// The command's arguments and environment, and the moment at which the helper becomes the command.

import process from "node:process";
import { EMPTY } from "../../internal/bytes.ts";
import { messageOf } from "../../internal/errors.ts";
import { Errno, SystemError } from "../_linux/system_error.ts";
import { SIGNALS } from "./_child.ts";
import type { Namespace } from "./_namespace.ts";
import { type Argument, call, F_SETFD, FD_CLOEXEC, ints, readFile } from "./_system.ts";
import { CommandError } from "./command_error.ts";

const SIG_DFL = 0, CAPABILITY_VERSION_3 = 0x2008_0522;

/** A variable that is `undefined` is not set. */
export type Environment = Record<string, string | undefined>;

const PROXY_VARIABLE = /_proxy$/i;
const LOOPBACK_PROXY = /^(\w+:\/\/)?([^/]*@)?(localhost|127(\.\d+){3}|\[::1\])(:\d+)?\/?$/i;
/** What the runtime puts in place of bytes that are not UTF-8. */
const REPLACEMENT = "\ufffd";

export interface Launch {
  command: readonly string[];
  env: Environment;
  cwd?: string;
  /** The helper's descriptors that become 0, 1 and 2. */
  stdio: number[];
}

/** This process's environment, less any proxy on the host's loopback, which is out of reach. */
export function inheritedEnvironment(): Environment {
  const isOutOfReach = (name: string, value = "") =>
    PROXY_VARIABLE.test(name) && !/no_proxy$/i.test(name) && LOOPBACK_PROXY.test(value);
  const entries = Object.entries(process.env).filter((entry) => !isOutOfReach(...entry));
  return withoutNodeShim(Object.fromEntries(entries));
}

/** Where there is no `node`, Deno adds a folder to its own PATH in which `node` leads to Deno. */
function withoutNodeShim(env: Environment): Environment {
  const { DENO_NODE_SHIM_ACTIVE: isActive, PATH = "", ...rest } = env;
  const wasGiven = (name: string) =>
    ownStrings("environ").some(({ text }) => text.startsWith(`${name}=`));
  if (!isActive || wasGiven("DENO_NODE_SHIM_ACTIVE")) return env;
  const path = PATH.split(":").filter((folder) => !folder.endsWith("/node_compat_bin")).join(":");
  return path || wasGiven("PATH") ? { ...rest, PATH: path } : rest;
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

/** The `envp` for `env`, with the variables that the runtime hides for not being UTF-8. */
function toEnvp(env: Environment): Argument[] {
  const set = Object.entries(env).filter(([, value]) => value !== undefined);
  const hidden = ownStrings("environ").filter(({ text }) =>
    text.includes(REPLACEMENT) && !Object.hasOwn(env, text.split("=")[0])
  );
  return [...set.map((entry) => entry.join("=")), ...hidden.map(({ bytes }) => bytes), 0];
}

/** The `argv` for `command`. Where it is the end of this process's own, it gets the same bytes. */
function toArgv(command: readonly string[]): Argument[] {
  const own = ownStrings("cmdline").slice(-command.length);
  const isOwn = command.every((text, index) => text === own[index]?.text);
  return [...isOwn ? own.map(({ bytes }) => bytes) : command, 0];
}

function ownStrings(file: "cmdline" | "environ"): { text: string; bytes: Uint8Array }[] {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  const strings = [];
  let rest: Uint8Array = readFile(`/proc/self/${file}`) ?? EMPTY;
  for (let end; (end = rest.indexOf(0)) >= 0; rest = rest.subarray(end + 1)) {
    strings.push({ text: decoder.decode(rest.subarray(0, end)), bytes: rest.subarray(0, end + 1) });
  }
  return strings;
}
