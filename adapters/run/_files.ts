// The few files that the command sees differently. They live in memory, in its mount namespace, so
// nothing is left of them however the run ends.

import process from "node:process";
import { messageOf } from "../../internal/errors.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { Lease } from "./_lease.ts";
import type { Namespace } from "./_namespace.ts";
import { O_CLOEXEC, O_WRONLY, readText } from "./_system.ts";

const O_CREAT = 0x40, O_PATH = 0x20_0000, MS_BIND = 0x1000;
const O_NOFOLLOW = process.arch === "arm64" ? 0x8000 : 0x2_0000;
/** The one folder that is sure to exist, and whose contents are known: it holds only `tun`. */
const FOLDER = "/dev/net";
/** Through these, libc would have the host's own services look names up. */
const RESOLVER_SOCKETS = ["/var/run/nscd/socket", "/run/systemd/resolve/io.systemd.Resolve"];

/** How the other files of /etc that steer lookups are changed, where they exist. */
const EDITS: Record<string, (text: string) => string> = {
  "nsswitch.conf": (text) => text.replace(/^[ \t]*hosts[ \t]*:.*/gm, "hosts: files dns"),
  "hosts": (text) => {
    const local = text.split("\n").filter((line) => /^\s*(127\.|::1\s|0\.0\.0\.0\s)/.test(line));
    const named = local.flatMap((line) => line.split(/\s+/));
    const unnamed = ["localhost", ownName()].filter((name) => !named.includes(name));
    return [...local, ...unnamed.map((name) => `127.0.0.1 ${name}`), ""].join("\n");
  },
};

function ownName(): string {
  return readText("/proc/sys/kernel/hostname").trim();
}

/** Covers the folder with one in memory. `tap` puts its device back, for runs within this one. */
export async function mountPrivateFolder(inside: Namespace, tap: number): Promise<void> {
  await inside.call("mount", "guestwire", FOLDER, "tmpfs", 0, "mode=0755");
  await inside.call("open", `${FOLDER}/tun`, O_WRONLY | O_CREAT | O_CLOEXEC, 0o666);
  await inside.call("mount", `/proc/self/fd/${tap}`, `${FOLDER}/tun`, 0, MS_BIND);
}

/** Writes a file in the private folder, and gives its path. */
export async function addFile(inside: Namespace, name: string, text: string): Promise<string> {
  const path = `${FOLDER}/guestwire-${name}`;
  const fd = await inside.call("open", path, O_WRONLY | O_CREAT | O_CLOEXEC, 0o644);
  // Whatever the umask, a command that changes user must be able to read it.
  await inside.call("fchmod", fd, 0o644);
  const length = new TextEncoder().encode(text).length;
  if (await inside.call("write", fd, text, length) < length) {
    throw new Error(`${path} is cut short`);
  }
  return path;
}

/** Has every lookup go to the gateway, whose lists apply by name, but for this machine's own. */
export async function useGatewayResolver(inside: Namespace, lease: Lease): Promise<void> {
  const lines = [`nameserver ${formatIpv4Address(lease.dnsServer)}\n`];
  if (lease.searchList.length > 0) lines.push(`search ${lease.searchList.join(" ")}\n`);
  await cover(inside, "resolv.conf", lines.join(""));
  for (const [name, edit] of Object.entries(EDITS)) {
    const text = readText(`/etc/${name}`);
    if (text !== "") await cover(inside, name, edit(text));
  }
  for (const socket of RESOLVER_SOCKETS) {
    await inside.tryCall("mount", "/dev/null", socket, 0, MS_BIND);
  }
}

/** Mounts over the file in /etc itself if it is a link, whose target may be missing or replaced. */
async function cover(inside: Namespace, name: string, text: string): Promise<void> {
  const replacement = await addFile(inside, name, text);
  try {
    const fd = await inside.call("open", `/etc/${name}`, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    await inside.call("mount", replacement, `/proc/self/fd/${fd}`, 0, MS_BIND);
  } catch (cause) {
    const reason = messageOf(cause);
    throw new Error(`Cannot cover /etc/${name}, which must exist if only empty: ${reason}`, {
      cause,
    });
  }
}
