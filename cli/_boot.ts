// What the flags have a gateway tell and serve to a guest that starts up: DHCP and TFTP.

import {
  createGateway,
  type DhcpSettings,
  dhcpSettings,
  type DhcpSettingsInit,
  type Gateway,
  serveTftp,
} from "../mod.ts";
import type { FlagName, Flags } from "./_flags.ts";
import { type Output, warn } from "./_log.ts";
import { fromFlag } from "./_usage_error.ts";

export function dhcpFrom(flags: Flags): DhcpSettings | undefined {
  const parts: [FlagName, DhcpSettingsInit][] = [
    ["domain", { domain: flags.domain }],
    ["search", { searchList: flags.search }],
    ["lease", { fixedLeases: Object.fromEntries(flags.lease ?? []) }],
    ["boot-file", { bootFile: bootFilesOf(flags) }],
    ["boot-server", { bootServer: flags["boot-server"] }],
  ];
  const given = parts.filter(([flag]) => flags[flag] !== undefined);
  if (given.length === 0) return;
  const { address, netmask } = flags.subnet ?? {};
  // Each is tried alone, so that a mistake is laid at the right flag.
  for (const [flag, part] of given) {
    fromFlag(flag, () => createGateway({ address, netmask, dhcp: dhcpSettings(part) }).close());
  }
  warnOfMissingServer(flags);
  return dhcpSettings(Object.assign({}, ...given.map(([, part]) => part)));
}

/** A file for one kind of firmware goes before a file for any. */
function bootFilesOf({ "boot-file": files = [] }: Flags): DhcpSettingsInit["bootFile"] {
  const { any, ...byFirmware } = Object.fromEntries(files);
  return { bios: any, uefi: any, ...byFirmware };
}

function warnOfMissingServer({ "boot-file": files = [], "boot-server": server, tftp }: Flags) {
  const needsTftp = files.some(([, name]) => !name.includes("://"));
  if (needsTftp && !server && !tftp) warn("Nothing serves the --boot-file: add --tftp DIR");
}

/** Gives a function that has a gateway serve `folder`. */
export async function tftpService(folder: string, { mtu }: Flags, { fault }: Output) {
  const { tftpFolder } = await import("../adapters/tftp/mod.ts");
  const files = fromFlag("tftp", () => tftpFolder(folder));
  return (gateway: Gateway): void => void serveTftp(gateway, files, { mtu, onError: fault });
}
