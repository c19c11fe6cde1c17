import { parseArgs } from "node:util";
import { messageOf } from "../internal/errors.ts";
import { UsageError } from "./_usage_error.ts";

interface FlagSpec {
  /** What help calls the flag's value. A flag without one is a switch. */
  value?: string;
  multiple?: true;
  help: string;
}

const FLAGS = {
  "upstream": { value: "KIND", help: "fetch, direct, or a Wisp server's ws:// or wss:// URL" },
  "route": {
    value: "MATCH=KIND",
    multiple: true,
    help: "Another upstream for a port, name or *.suffix, such as 80=fetch",
  },
  "allow": { value: "CIDR|NAME", multiple: true, help: "Permit a non-public destination" },
  "cors-proxy": {
    value: "PREFIX",
    help: "Fetch through a proxy that takes the URL, percent-encoded",
  },
  "external": { help: "Let fetch reach this host's localhost as PORT.external" },
  "dns": {
    value: "RESOLVER",
    help: "stand-in, system, udp://IP[:PORT], a DoH URL, or one address",
  },
  "mtu": { value: "N", help: "The largest IP packet, 576 to 65520 (default: 1500)" },
  "limit": {
    value: "NAME=N",
    multiple: true,
    help: "Change a gateway limit, such as maxConnections=100",
  },
  "publish": {
    value: "HOSTPORT:GUESTPORT",
    multiple: true,
    help: "Lead a loopback port into the guest; also ADDRESS:HOSTPORT:GUESTPORT",
  },
  "pcap": { value: "FILE", help: "Capture every frame" },
  "trace": { help: "Print a line for every frame" },
  "name": { value: "DEVICE", help: "The TAP device to create" },
  "offload": { help: "Trade large segments with the kernel, without checksums" },
  "state": { value: "FILE", help: "Keep leases and names in this file between runs" },
  "host": { value: "ADDRESS", help: "Where to listen" },
  "port": { value: "N", help: "The port to listen on; 0 for any" },
  "password": { value: "TEXT", help: "Demand a password; also read from GUESTWIRE_PASSWORD" },
  "origin": { value: "URL", multiple: true, help: "Let this site's pages connect; * for all" },
  "max-clients": { value: "N", help: "The most WebSockets at once (default: 256)" },
  "max-message-size": { value: "BYTES", help: "The largest WebSocket message" },
  "max-streams": { value: "N", help: "The most streams for one client (default: 4096)" },
  "motd": { value: "TEXT", help: "The message of the day" },
} as const satisfies Record<string, FlagSpec>;

export type FlagName = keyof typeof FLAGS;

export type Flags = {
  [Name in FlagName]?: typeof FLAGS[Name] extends { multiple: true } ? string[]
    : typeof FLAGS[Name] extends { value: string } ? string
    : boolean;
};

/** What may follow a command's name. */
export interface Syntax {
  /** The one optional operand, if any, as help shows it. */
  operand?: string;
  flags: readonly FlagName[];
  defaults?: Flags;
}

export const UPSTREAM_FLAGS = ["upstream", "route", "allow", "cors-proxy", "external"] as const;
export const GATEWAY_FLAGS = ["dns", "mtu", "limit", "publish", "pcap", "trace"] as const;
export const SERVER_FLAGS = [
  "host",
  "port",
  "password",
  "origin",
  "max-clients",
  "max-message-size",
] as const;

export function parseFlags(command: Syntax, args: string[]): { flags: Flags; operands: string[] } {
  const options = Object.fromEntries(command.flags.map((name) => {
    const { value, multiple }: FlagSpec = FLAGS[name];
    return [name, { type: value ? "string" as const : "boolean" as const, multiple: !!multiple }];
  }));
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    const extra = positionals[command.operand ? 1 : 0];
    if (extra !== undefined) throw new Error(`Unexpected argument '${extra}'`);
    return { flags: { ...command.defaults, ...values }, operands: positionals };
  } catch (error) {
    throw new UsageError(messageOf(error).split(/\. To specify|\n/)[0]);
  }
}

/** A line of help for each of a command's flags. */
export function describeFlags(command: Syntax): [flag: string, help: string][] {
  return command.flags.map((name) => {
    const { value, multiple, help }: FlagSpec = FLAGS[name];
    const fallback = command.defaults?.[name];
    const note = multiple ? " (repeatable)" : fallback ? ` (default: ${fallback})` : "";
    return [value ? `--${name} ${value}` : `--${name}`, help + note];
  });
}

export function toInteger(flag: FlagName, text: string, min: number, max: number): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw new UsageError(`--${flag} takes a whole number from ${min} to ${max}, not '${text}'`);
}

/** Builds something from a flag, and blames that flag if the library refuses its value. */
export function fromFlag<T>(flag: FlagName, build: () => T): T {
  try {
    return build();
  } catch (error) {
    throw error instanceof UsageError ? error : new UsageError(`--${flag}: ${messageOf(error)}`);
  }
}

/** Splits `KEY=VALUE`. */
export function toPair(flag: FlagName, text: string): [key: string, value: string] {
  const match = /^([^=]+)=(.+)$/.exec(text);
  if (!match) {
    throw new UsageError(`--${flag} takes ${(FLAGS[flag] as FlagSpec).value}, not '${text}'`);
  }
  return [match[1], match[2]];
}
