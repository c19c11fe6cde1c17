// Builds the Linux guest for the example page, the tests and the benchmarks, and keeps it in .cache/.

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";

const SCRIPT = fileURLToPath(new URL("build_guest.sh", import.meta.url));

/** The kernel's command line. All but the console is there to save boot time. */
export const CMDLINE = "console=ttyS0 tsc=reliable mitigations=off random.trust_cpu=on " +
  "cryptomgr.notests nokaslr noisapnp pnpbios=off " +
  "initcall_blacklist=trace_eval_init,tracer_init_tracefs,slab_sysfs_init";

/**
 * Returns a guest's folder, having built it if the script is new. The small guest has only busybox,
 * and the other has curl and git too. `GUEST_DIR` names a ready one.
 */
export function ensureGuest(kind: "small" | "tools" = "small"): string {
  const ready = process.env.GUEST_DIR;
  if (ready && (kind === "small" || hasTools(ready))) return ready;
  const version = createHash("sha256").update(readFileSync(SCRIPT)).digest("hex").slice(0, 8);
  const folder = fileURLToPath(new URL(`../.cache/guest-${kind}-${version}`, import.meta.url));
  if (existsSync(folder)) return folder;

  console.error("Building the Linux guest from Debian packages…");
  // Built aside and then renamed, so that an interrupted build is never taken for a whole one.
  const draft = `${folder}.${process.pid}`;
  try {
    if (spawnSync("sh", [SCRIPT, draft, kind], { stdio: ["ignore", 2, 2] }).status !== 0) {
      throw new Error(
        "Cannot build the guest: it needs apt with Debian 12's sources, openssl, and cpio or busybox. " +
          `Or run "scripts/build_guest.sh FOLDER ${kind}" elsewhere, and name it in GUEST_DIR.`,
      );
    }
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

function hasTools(folder: string): boolean {
  const list = `${folder}/versions.txt`;
  return existsSync(list) && /^curl\b/m.test(readFileSync(list, "utf8"));
}
