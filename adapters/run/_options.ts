import { parseMacAddress } from "../../ethernet/mod.ts";
import {
  checkClock,
  checkFlag,
  checkOptions,
  checkRange,
  checkText,
  type OptionTypes,
  parseField,
} from "../../internal/checks.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import { randomMac } from "../../internal/random_mac.ts";
import type { RunOptions, StdioMode } from "./types.ts";

const STDIO_MODES = ["inherit", "piped", "null"];
const OPTION_TYPES: OptionTypes<RunOptions> = {
  env: "any",
  cwd: "string",
  stdin: "any",
  stdout: "any",
  stderr: "any",
  trust: "any",
  mac: "string",
  forwardSignals: "boolean",
  lingerMs: "any",
  clock: "object",
};

/** A run's options, checked and with their defaults. */
export interface ResolvedRunOptions extends Pick<RunOptions, "env" | "cwd" | "trust"> {
  command: string[];
  stdio: StdioMode[];
  mac: number;
  forwardSignals: boolean;
  lingerMs: number;
  clock: Clock;
}

export function resolveOptions(
  command: readonly string[],
  options: RunOptions,
): ResolvedRunOptions {
  checkOptions(options, OPTION_TYPES);
  const { env = {}, cwd, trust, mac, forwardSignals = false, lingerMs = 10_000 } = options;
  if (!Array.isArray(command) || command.length === 0) {
    throw new TypeError("command must be an array of a program and its arguments");
  }
  if (typeof env !== "object" || env === null || Symbol.iterator in env) {
    throw new TypeError("env must be a record of strings");
  }
  for (const [name, value] of Object.entries(env)) {
    if (!/^[^=\0]+$/.test(name)) throw new TypeError(`env cannot set ${JSON.stringify(name)}`);
    if (value !== undefined) checkCString(value, `env.${name}`);
  }
  const checkedTrust = trust instanceof Promise ? trust.then(checkTrust) : checkTrust(trust);
  // The run may fail for another reason before it waits for this.
  Promise.resolve(checkedTrust).catch(ignore);
  return {
    command: Array.from(command, (text, index) => checkCString(text, `command[${index}]`)),
    env: { ...env },
    cwd: cwd === undefined ? undefined : checkCString(cwd, "cwd"),
    trust: checkedTrust,
    stdio: (["stdin", "stdout", "stderr"] as const).map((name) => checkMode(options[name], name)),
    mac: mac === undefined ? randomMac() : checkMac(mac),
    forwardSignals: checkFlag(forwardSignals, "forwardSignals"),
    lingerMs: checkRange("lingerMs", lingerMs, 0, 2 ** 31 - 1),
    clock: checkClock(options.clock ?? systemClock),
  };
}

function checkCString(text: string, name: string): string {
  if (checkText(text, name).includes("\0")) throw new TypeError(`${name} must have no zero byte`);
  return text;
}

/** The command can read what it is to trust, so a saved authority, with its key, will not do. */
function checkTrust(pem: string | undefined): string | undefined {
  if (pem === undefined) return;
  const hasCertificate = checkCString(pem, "trust").includes("-----BEGIN CERTIFICATE-----");
  if (hasCertificate && !/private ?key/i.test(pem)) return pem;
  throw new TypeError("trust must be certificates in PEM, with no private key");
}

function checkMode(mode: StdioMode = "inherit", name: string): StdioMode {
  if (STDIO_MODES.includes(mode)) return mode;
  throw new TypeError(`${name} must be one of ${STDIO_MODES.join(", ")}`);
}

function checkMac(text: string): number {
  const mac = parseField(text, "mac", parseMacAddress);
  const isGroup = Math.floor(mac / 2 ** 40) % 2 === 1;
  if (isGroup || mac === 0) throw new TypeError(`mac must be one machine's address: got ${text}`);
  return mac;
}
