// Every flag, and the groups that commands share.

export interface FlagSpec {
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

export function specOf(name: FlagName): FlagSpec {
  return FLAGS[name];
}
