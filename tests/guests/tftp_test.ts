// curl and tftp-hpa, on the Linux kernel, against `--tftp`.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { createRunWorld } from "../support/run_world.ts";

const RUN = "guestwire run --tftp boot";
const SERVER = "192.168.86.1";

Deno.test("real TFTP clients read from the gateway", async (t) => {
  await using network = await createRunWorld();
  const { dir, file, world } = network;
  await world.sh(`cd ${dir}; mkdir boot; ln -s ../secret boot/link; mknod boot/zero c 1 5`);
  file("secret", "secret");
  file("boot/image", randomBytes(512 * 1100));
  file("boot/empty", "");
  file("boot/text", "one\ntwo\rthree\n");
  const output = async (script) => {
    const { stdout, stderr } = await network.asNobody(`${RUN} -- sh -c '${script}'`).exited;
    return stdout + stderr;
  };

  await t.step("curl, with and without options, and past block 65,535", async () => {
    const script = `for options in --tftp-no-options "--tftp-blksize 65464" "--tftp-blksize 8"; do
        curl -sS $options tftp://${SERVER}/image | cmp - boot/image && echo same
      done; curl -sS tftp://${SERVER}/empty`;
    assert.equal(await output(script), "same\nsame\nsame\n");
  });

  await t.step("tftp-hpa, in both modes", async () => {
    const script = `tftp -m binary ${SERVER} -c get image; cmp image boot/image && echo same
      tftp -m ascii ${SERVER} -c get text; cmp text boot/text && echo same`;
    assert.equal(await output(script), "same\nsame\n");
  });

  await t.step("nothing outside the folder is read, and nothing is written", async () => {
    const script = `for name in ../secret link zero $PWD/secret; do
        tftp ${SERVER} -c get $name got
      done; tftp ${SERVER} -c put secret new; cat got`;
    const notFound = "Error code 1: File not found\n".repeat(4);
    assert.equal(await output(script), `${notFound}Error code 2: Files are read-only\n`);
  });
});
