// The configuration that has to differ inside the namespace: the resolver's, and ssh's.

import { messageOf } from "../../internal/errors.ts";
import type { Lease } from "../../stack/mod.ts";
import { RESOLV_CONF_HEADING } from "../_run/nesting.ts";
import type { PrivateFiles } from "./_private_files.ts";
import { call, glob, readFile, readText, realPaths, stat } from "./_system.ts";

/** Through these, libc would have the host's own services look names up. */
const RESOLVER_SOCKETS = ["/var/run/nscd/socket", "/run/systemd/resolve/io.systemd.Resolve"];

/** Has every lookup go to the gateway, whose lists apply by name, but for this machine's own. */
export async function useGatewayResolver(files: PrivateFiles, lease: Lease): Promise<void> {
  const lines = [RESOLV_CONF_HEADING, `nameserver ${lease.dnsServer}\n`];
  if (lease.searchList.length > 0) lines.push(`search ${lease.searchList.join(" ")}\n`);
  await files.cover("/etc/resolv.conf", lines.join("")).catch((cause) => {
    const message = "Cannot cover /etc/resolv.conf, which must exist if only empty";
    throw new Error(`${message}: ${messageOf(cause)}`, { cause });
  });
  const edits = { "/etc/nsswitch.conf": withOnlyFilesAndDns, "/etc/hosts": withOnlyLocalHosts };
  for (const [path, edit] of Object.entries(edits)) {
    const text = readText(path);
    if (text !== "") await files.cover(path, edit(text));
  }
  for (const socket of RESOLVER_SOCKETS) await files.hide(socket);
}

function withOnlyFilesAndDns(nsswitch: string): string {
  return nsswitch.replace(/^[ \t]*hosts[ \t]*:.*/gm, "hosts: files dns");
}

function withOnlyLocalHosts(hosts: string): string {
  const local = hosts.split("\n")
    .filter((line) => /^\s*(127\.|::1\s|0\.0\.0\.0\s)/.test(line))
    // A server told to listen on `localhost` would pick ::1, which no packet from a link can reach.
    .map((line) => /^\s*::1\s/.test(line) ? line.replace(/\slocalhost(?!\S)/g, "") : line);
  const named = local.flatMap((line) => line.split(/\s+/));
  const ownName = readText("/proc/sys/kernel/hostname").trim();
  const unnamed = ["localhost", ownName].filter((name) => !named.includes(name));
  return [...local, ...unnamed.map((name) => `127.0.0.1 ${name}`), ""].join("\n");
}

/**
 * ssh refuses configuration that belongs to neither root nor the user, and in an ordinary user's
 * namespace root's files show as nobody's. So the user gets a copy of each of root's.
 */
export async function adoptSshConfiguration(files: PrivateFiles): Promise<void> {
  if (call("geteuid") === 0) return;
  const paths = new Set([
    ...sshFiles("/etc/ssh", "ssh_config"),
    ...sshFiles("/usr/etc/ssh", "ssh_config"),
    ...sshFiles("~/.ssh", "config"),
  ]);
  for (const path of paths) {
    const status = stat(path);
    const content = status?.uid === 0 && readFile(path);
    // The copy is read-only for its owner. If others may write it, ssh still objects.
    if (content) await files.cover(path, content, status.mode & ~0o200);
  }
}

/** A configuration file and all that it includes, at any depth (ssh_config(5), "Include"). */
function sshFiles(folder: string, name: string): Set<string> {
  const find = (pattern: string) =>
    realPaths(glob(/^[/~]/.test(pattern) ? pattern : `${folder}/${pattern}`));
  const found = new Set(find(name));
  for (const path of found) {
    for (const [, patterns] of readText(path).matchAll(/^[ \t]*include[ \t=]+(.*)/gim)) {
      for (const [word, quoted] of patterns.matchAll(/"([^"]*)"|\S+/g)) {
        for (const included of find(quoted ?? word)) found.add(included);
      }
    }
  }
  return found;
}
