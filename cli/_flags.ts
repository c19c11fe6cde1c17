// Every flag, and the groups that commands share.

import { destinations } from "./_lists.ts";
import * as network from "./_network_values.ts";
import { SERVER_FLAG_SPECS } from "./_server_flags.ts";
import * as plain from "./_values.ts";
import { type FlagSpec, list, listOrNone, type Reader } from "./_values.ts";

const FLAGS = {
  "upstream": {
    value: "KIND",
    read: network.upstreamKind,
    help: "fetch, direct, or a Wisp server's URL, such as wisps://HOST/",
  },
  "route": {
    value: "MATCH=KIND",
    read: network.routes,
    multiple: true,
    help: "Another upstream for ports or destinations, such as 80,8080=fetch",
  },
  "allow": {
    value: "DESTINATION",
    read: destinations("allow"),
    multiple: true,
    help: "Also permit a private destination. This restricts nothing: --only does",
  },
  "only": {
    value: "DESTINATION",
    read: destinations("only", listOrNone),
    multiple: true,
    help: "Refuse every other destination",
  },
  "deny": {
    value: "DESTINATION",
    read: destinations("deny"),
    multiple: true,
    help: "Refuse a destination, whatever the other lists say",
  },
  "cors-proxy": {
    value: "PREFIX",
    read: network.corsProxy,
    help: "Fetch through a proxy that takes an encoded URL after PREFIX; guestwire+URL for ours",
  },
  "external": { help: "Let fetch reach this host's localhost as PORT.external" },

  "dns": {
    value: "RESOLVER",
    read: network.resolver,
    help: "stand-in, system, udp://IP[:PORT], a DoH URL, or one address",
  },
  "subnet": {
    value: "BLOCK",
    read: network.subnet,
    help: "The guests' IPv4 network (default: 192.168.86.0/24)",
  },
  "ipv6": { help: "Give guests IPv6 as well as IPv4" },
  "mtu": {
    value: "N",
    read: plain.wholeNumber(576, 65_520),
    help: "The largest IP packet, 576 to 65520 (default: 1500)",
  },
  "limit": {
    value: "NAME=N",
    read: list(network.limit),
    multiple: true,
    help: "Change a gateway limit, such as maxMemorySize=64M",
  },
  "log": { help: "Print a line for every connection, request and refusal" },
  "log-file": { value: "FILE", help: "Append every event to this file, as a line of JSON" },
  "trace": { help: "Print a line for every frame" },
  "pcap": { value: "FILE", help: "Capture every frame" },

  "https": { help: "Carry HTTPS over fetch, with an authority for the guest to trust" },
  "ca": { value: "FILE", help: "Keep that authority in this file between runs; implies --https" },
  "host-port": {
    value: "PORT",
    read: list(plain.port),
    multiple: true,
    help: "Open this port of the host's loopback as host.guestwire.internal:PORT",
  },
  "publish": {
    value: "HOSTPORT:GUESTPORT",
    read: list(network.publication),
    multiple: true,
    help: "Lead a loopback port into the guest; takes ADDRESS: before either, and /udp",
  },
  "domain": { value: "NAME", help: "The domain that DHCP gives" },
  "search": {
    value: "NAME",
    read: list(plain.anyText),
    multiple: true,
    help: "The search list that DHCP gives",
  },
  "lease": {
    value: "MAC=ADDRESS",
    read: list(network.lease),
    multiple: true,
    help: "Always give this machine this address",
  },
  "tftp": { value: "DIR", help: "Serve this folder by TFTP, read-only" },
  "boot-file": {
    value: "NAME",
    read: network.bootFiles,
    multiple: true,
    help: "The file or URL to boot; bios=, uefi=, http= or ipxe= before it says for whom",
  },
  "boot-server": { value: "ADDRESS", help: "The TFTP server to boot from, if not the gateway" },
  "state": { value: "FILE", help: "Keep leases and names in this file between runs" },

  "name": { value: "DEVICE", read: network.deviceName, help: "The TAP device to create" },
  "offload": { help: "Trade large segments with the kernel, without checksums" },

  "socket": { value: "PATH", read: network.socketPath, help: "The Unix socket to listen at" },
  "isolate": { help: "Keep machines from reaching one another" },

  ...SERVER_FLAG_SPECS,
} as const satisfies Record<string, FlagSpec>;

export type FlagName = keyof typeof FLAGS;

type ValueOf<Spec> = Spec extends { read: Reader<infer Value> } ? Value
  : Spec extends { value: string } ? string
  : boolean;

/** The flags of one command line, checked and converted. */
export type Flags = { [Name in FlagName]?: ValueOf<typeof FLAGS[Name]> };

/** Where traffic goes. */
export const UPSTREAM_FLAGS = [
  "upstream",
  "route",
  "allow",
  "only",
  "deny",
  "cors-proxy",
  "external",
] as const;
/** For every command with a gateway. */
export const GATEWAY_FLAGS = [
  "dns",
  "subnet",
  "ipv6",
  "mtu",
  "limit",
  "log",
  "log-file",
  "trace",
  "pcap",
] as const;
/** What a gateway offers to a guest that the user brings. */
export const GUEST_FLAGS = [
  "https",
  "ca",
  "host-port",
  "publish",
  "domain",
  "search",
  "lease",
  "tftp",
] as const;
/** For a guest that has firmware. */
export const BOOT_FLAGS = ["boot-file", "boot-server"] as const;

export function specOf(name: FlagName): FlagSpec {
  return FLAGS[name];
}
