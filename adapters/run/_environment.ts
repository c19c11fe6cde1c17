import process from "node:process";
import { EMPTY } from "../../internal/bytes.ts";
import type { Argument } from "./_bind_calls.ts";
import { readFile } from "./_system.ts";

/** A variable that is `undefined` is not set. */
export type Environment = Record<string, string | undefined>;

const PROXY_VARIABLE = /_proxy$/i;
const LOOPBACK_PROXY = /^(\w+:\/\/)?([^/]*@)?(localhost|127(\.\d+){3}|\[::1\])(:\d+)?\/?$/i;
/** What the runtime puts in place of bytes that are not UTF-8. */
const REPLACEMENT = "\ufffd";

/** This process's environment, less any proxy on the host's loopback, which is out of reach. */
export function inheritedEnvironment(): Environment {
  const isOutOfReach = (name: string, value = "") =>
    PROXY_VARIABLE.test(name) && !/no_proxy$/i.test(name) && LOOPBACK_PROXY.test(value);
  return Object.fromEntries(Object.entries(process.env).filter((entry) => !isOutOfReach(...entry)));
}

/** The `envp` for `env`, with the variables that the runtime hides for not being UTF-8. */
export function toEnvp(env: Environment): Argument[] {
  const set = Object.entries(env).filter(([, value]) => value !== undefined);
  const hidden = ownStrings("environ").filter(({ text }) =>
    text.includes(REPLACEMENT) && !Object.hasOwn(env, text.split("=")[0])
  );
  return [...set.map((entry) => entry.join("=")), ...hidden.map(({ bytes }) => bytes), 0];
}

/** The `argv` for `command`. Where it is the end of this process's own, it gets the same bytes. */
export function toArgv(command: readonly string[]): Argument[] {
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
