// The permissions that docs/reference/cli.md gives for `tap` and `run`. Needs root, iproute2, busybox, curl and dig.

import assert from "node:assert/strict";
import { createNetwork, ORIGIN } from "../support/kernel_guest.ts";
import {
  assertLeastPermissions,
  documentedPermissions,
  writeProgram,
} from "../support/permissions.ts";
import { ROOT } from "../support/process.ts";

const MAIN = `${ROOT}cli/main.ts`;
const CURL = "curl --noproxy '*' -sS -m 60 http://origin.test/hello";

async function createNetworkWithOrigin() {
  const network = await createNetwork();
  network.file("hello", "hello");
  network.world.start(["busybox", "httpd", "-f", "-p", `${ORIGIN}:80`, "-h", network.dir]);
  await network.world.sh(`until ${CURL} 2>/dev/null; do sleep 0.05; done`);
  return network;
}

Deno.test("tap needs just the permissions that the manual gives", async () => {
  await using network = await createNetworkWithOrigin();
  const { world, guest, lease } = network;
  await assertLeastPermissions("Command", "tap", async (deno) => {
    await using tap = world.start([...deno, MAIN, "tap", `--allow=${ORIGIN}`]);
    await tap.expect(/is on tap0/);
    await world.sh(`ip link set tap0 netns ${guest.pid}`);
    await lease();
    const page = await guest.sh(CURL).catch(String);
    assert.ok(page === "hello", page + tap.output.stderr);
  });
});

Deno.test("run needs just the permissions that the manual gives", async () => {
  await using network = await createNetworkWithOrigin();
  await assertLeastPermissions("Command", "run", async (deno) => {
    const flags = `--allow=${ORIGIN} --https --log`;
    assert.equal(
      await network.world.sh(`${deno.join(" ")} ${MAIN} run ${flags} -- ${CURL}`),
      "hello",
    );
  });
});

Deno.test("--dns system needs just the permission that the manual gives", async () => {
  await using network = await createNetwork();
  // Any answer will do, so the query goes back with the bit that makes it a response.
  const server = `const socket = require("node:dgram").createSocket("udp4");
    socket.on("message", (query, { port }) => { query[2] |= 0x80; socket.send(query, port); });
    socket.bind(53, "127.0.0.1", () => console.log("ready"));`;
  await network.world.start(["node", "--eval", server]).expect(/ready/);
  const besides = documentedPermissions("Command").get("run");
  await assertLeastPermissions("Flag", "--dns system", async (deno) => {
    const command = [...deno, ...besides, MAIN, "run --log -- dig TXT a.test 2>&1"].join(" ");
    const output = await network.world.sh(command);
    assert.ok(output.includes("status: NOERROR"), output);
  });
});

const ADAPTERS = {
  tap: `stack.createGateway().attach(adapter.tapLink("tap0"));`,
  run: `const { code } = await (await adapter.runCommand(stack.createGateway(), ["true"])).status;
    Deno.exit(code);`,
};

for (const [name, body] of Object.entries(ADAPTERS)) {
  Deno.test(`the ${name} adapter needs just the permissions that the manual gives`, async () => {
    await using network = await createNetwork();
    const program = writeProgram(network.dir, name, body);
    const attempt = (deno) => network.world.sh([...deno, program].join(" "));
    await assertLeastPermissions("Adapter", name, attempt);
  });
}
