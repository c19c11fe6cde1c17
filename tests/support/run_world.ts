// A closed network in which an ordinary user and root can both use `guestwire run`. It needs root.

import assert from "node:assert/strict";
import { chmodSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { createNetwork, ORIGIN } from "./kernel_guest.ts";
import { DENO, ROOT } from "./process.ts";

/** Not `nobody`, who seems to own every foreign file inside a user namespace. */
export const USER_ID = 4321;
export const AS_USER = becoming(USER_ID);
export const RUN = `guestwire run --allow ${ORIGIN}`;

function becoming(id) {
  return `setpriv --reuid=${id} --regid=${id} --clear-groups`;
}

/**
 * Scripts start in a folder that anyone can write, with a plain environment. `guestwire`, `deno`
 * and the project, as `$PROJECT`, are within anyone's reach, and /dev/net/tun is a private node.
 */
export async function createRunWorld() {
  const network = await createNetwork();
  const { dir, world, file } = network;
  chmodSync(dir, 0o777);
  const account = `user:x:${USER_ID}:${USER_ID}::${dir}/home-user:/bin/sh\n`;
  file("passwd", readFileSync("/etc/passwd", "utf8") + account);
  await world.sh(`cd ${dir}; mkdir bin project; touch bin/deno
    mount --bind ${Deno.execPath()} bin/deno
    mount --bind passwd /etc/passwd
    mount --bind -o ro ${ROOT} project
    mount -t tmpfs -o mode=755 tun /dev/net; mknod -m 666 /dev/net/tun c 10 200`);
  file("bin/guestwire", `#!/bin/sh\nexec deno run -A ${dir}/project/cli/main.ts "$@"`, 0o755);
  const commandFor = (name, prefix, script) => [
    ...prefix.split(" ").filter(Boolean),
    "env",
    "-i",
    `--chdir=${dir}`,
    `PATH=${dir}/bin:/usr/sbin:/usr/bin:/sbin:/bin`,
    `HOME=${dir}/home-${name}`,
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
    asUser: (script) => world.start(commandFor("user", AS_USER, script)),
    asNobody: (script) => world.start(commandFor("nobody", becoming(65534), script)),
    asRoot: (script) => world.start(commandFor("root", "", script)),
  };
}

/** A world with the servers of run_origin.ts in it. */
export async function createRunWorldWithOrigin() {
  const network = await createRunWorld();
  const origin = network.world.start([...DENO, "tests/support/run_origin.ts", ORIGIN]);
  await origin.expect(/ready/);
  return { ...network, origin };
}

export async function assertPrints(script, stdout, code = 0) {
  assert.deepEqual(await script.exited, { code, stdout, stderr: "" });
}

export async function assertFails(script, message, code = 1) {
  const result = await script.exited;
  assert.match(result.stderr, message);
  assert.deepEqual([result.code, result.stdout], [code, ""]);
}

function statusOf(pid, field) {
  try {
    return new RegExp(`^${field}:\\s+(\\w+)`, "m").exec(
      readFileSync(`/proc/${pid}/status`, "utf8"),
    )[1];
  } catch {
    return "gone";
  }
}

export const stateOf = (pid) => statusOf(pid, "State");
export const parentOf = (pid) => statusOf(pid, "PPid");

/** For what gives no event, such as the state of another's process. */
export async function until(condition) {
  for (let tries = 0; !condition(); tries++, await sleep(20)) {
    assert.ok(tries < 1500, `${condition}`);
  }
}
