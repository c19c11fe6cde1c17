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

/** Has every lookup that /etc/hosts does not answer go to the gateway. */
export async function useGatewayResolver(inside: Namespace, lease: Lease): Promise<void> {
  const lines = [`nameserver ${formatIpv4Address(lease.dnsServer)}\n`];
  if (lease.searchList.length > 0) lines.push(`search ${lease.searchList.join(" ")}\n`);
  await cover(inside, "/etc/resolv.conf", await addFile(inside, "resolv.conf", lines.join("")));

  const services = readText("/etc/nsswitch.conf");
  const plainServices = services.replace(/^[ \t]*hosts[ \t]*:.*/gm, (line) => {
    const ownName = line.includes("myhostname") ? " myhostname" : "";
    return `hosts: files${ownName} dns`;
  });
  if (plainServices !== services) {
    await cover(
      inside,
      "/etc/nsswitch.conf",
      await addFile(inside, "nsswitch.conf", plainServices),
    );
  }
  for (const socket of RESOLVER_SOCKETS) {
    await inside.tryCall("mount", "/dev/null", socket, 0, MS_BIND);
  }
}

/** Mounts over `path` itself if it is a link, whose target may be missing or be replaced later. */
async function cover(inside: Namespace, path: string, replacement: string): Promise<void> {
  try {
    const fd = await inside.call("open", path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    await inside.call("mount", replacement, `/proc/self/fd/${fd}`, 0, MS_BIND);
  } catch (cause) {
    const message = `Cannot mount over ${path}, which must exist even if empty: ${
      messageOf(cause)
    }`;
    throw new Error(message, { cause });
  }
}
