// A closed network in which `nobody` and root can both use `guestwire run`. It needs root.

import { chmodSync } from "node:fs";
import { createNetwork, ORIGIN } from "./kernel_guest.ts";
import { ROOT } from "./process.ts";

export const NOBODY = "setpriv --reuid=65534 --regid=65534 --clear-groups";

/**
 * Scripts start in a folder that anyone can write, with a plain environment. `guestwire`, `deno`
 * and the project, as `$PROJECT`, are within anyone's reach, and /dev/net/tun is a private node.
 */
export async function createRunWorld() {
  const network = await createNetwork();
  const { dir, world, file } = network;
  chmodSync(dir, 0o777);
  await world.sh(`cd ${dir}; mkdir bin project; touch bin/deno
    mount --bind ${Deno.execPath()} bin/deno
    mount --bind -o ro ${ROOT} project
    mount -t tmpfs -o mode=755 tun /dev/net; mknod -m 666 /dev/net/tun c 10 200`);
  file("bin/guestwire", `#!/bin/sh\nexec deno run -A ${dir}/project/cli/main.ts "$@"`, 0o755);
  const commandFor = (user, script) => [
    ...user.split(" ").filter(Boolean),
    "env",
    "-i",
    `--chdir=${dir}`,
    `PATH=${dir}/bin:/usr/sbin:/usr/bin:/sbin:/bin`,
    `HOME=${dir}/home-${user ? "nobody" : "root"}`,
    `PROJECT=${dir}/project`,
    `ORIGIN=${ORIGIN}`,
    "NO_COLOR=1",
    "DENO_NO_UPDATE_CHECK=1",
    "bash",
    "--norc",
    "-c",
    script,
  ];
  return {
    ...network,
    /** Each starts a Bash script. */
    asNobody: (script) => world.start(commandFor(NOBODY, script)),
    asRoot: (script) => world.start(commandFor("", script)),
  };
}
