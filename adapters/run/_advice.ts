// What to tell a user whose system forbids a step.

import { messageOf } from "../../internal/errors.ts";
import { readText } from "./_system.ts";

/** The settings that forbid namespaces: the value that does, and one that mends it. */
const SETTINGS = [
  { name: "user.max_user_namespaces", forbids: "0", allows: "15000" },
  { name: "user.max_net_namespaces", forbids: "0", allows: "15000" },
  { name: "user.max_mnt_namespaces", forbids: "0", allows: "15000" },
  { name: "kernel.unprivileged_userns_clone", forbids: "0", allows: "1" },
  { name: "kernel.apparmor_restrict_unprivileged_userns", forbids: "1", allows: "0" },
];

const IN_A_CONTAINER = "In Docker, pass --security-opt seccomp=unconfined " +
  "--security-opt apparmor=unconfined. A chroot cannot have one";

const TUN_CURES: Record<string, string> = {
  EACCES: "As root, run: chmod 0666 /dev/net/tun",
  EPERM: "In Docker, pass --device /dev/net/tun",
};
const TUN_IS_MISSING = "As root, run: modprobe tun. In Docker, pass --device /dev/net/tun";

export function explainUserNamespaces(cause: unknown): Error {
  const reason = messageOf(cause);
  const setting = SETTINGS.find(({ name, forbids }) =>
    readText(`/proc/sys/${name.replace(".", "/")}`).trim() === forbids
  );
  let cure = IN_A_CONTAINER;
  if (setting) cure = `As root, run: sysctl -w ${setting.name}=${setting.allows}`;
  if (reason.includes("keep-caps")) cure = "It takes unshare from util-linux 2.35 or later";
  return new Error(`Cannot make a user namespace: ${reason}. ${cure}`, { cause });
}

export function explainTun(cause: unknown): Error {
  const cure = TUN_CURES[(cause as { code?: string }).code ?? ""] ?? TUN_IS_MISSING;
  return new Error(`Cannot open /dev/net/tun: ${messageOf(cause)}. ${cure}`, { cause });
}
