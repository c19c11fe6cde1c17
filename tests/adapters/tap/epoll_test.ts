// The epoll loop, through its sockets. Its TAP devices need root, and are in tests/guests.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { eventLayout } from "../../../adapters/_linux/epoll.ts";
import { epollDialler } from "../../../adapters/tap/mod.ts";
import { readOne, text, write } from "../../support/network.ts";
import { ROOT, start, tempDir } from "../../support/process.ts";
import { greet, udpPeer, withPeers } from "../../support/udp_peer.ts";
import { DIRECT_CASES, ICMP_CASES } from "../direct/cases.ts";
import { HOST_CASES, NAT_CASES } from "../direct/nat_cases.ts";

const test = (name, run) =>
  Deno.test(`epollDialler ${name}`, { ignore: Deno.build.os !== "linux" }, run);

const SHARED_CASES = { ...DIRECT_CASES, ...ICMP_CASES, ...NAT_CASES, ...HOST_CASES };
for (const [name, run] of Object.entries(SHARED_CASES)) test(name, () => run(epollDialler));

for (const hostname of ["127.0.0.1", "::1"]) {
  test(`reports a closed UDP port of ${hostname} to its own flow alone`, () =>
    withPeers([hostname], async (upstream, [open]) => {
      const source = {};
      const gone = await udpPeer(hostname);
      const refused = await upstream.connectUdp(gone.address, { source });
      const { flow, outside } = await greet(upstream, open, { source });
      await gone.close();
      await write(refused.writable, "anyone?");
      await write(flow.writable, "straight after");
      await assert.rejects(readOne(refused.readable), { code: "refused" });
      assert.equal((await open.next()).text, "straight after");
      await open.send("still here", outside);
      assert.equal(text(await readOne(flow.readable)), "still here");
    })(epollDialler));
}

/** Runs `script` in a process of its own, with `stream` connected to a server that calls `serve`. */
async function withClient(permission, script, serve, body) {
  using dir = tempDir();
  const server = net.createServer((socket) => serve(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  Deno.writeTextFileSync(
    `${dir.path}/client.ts`,
    `import { epollDialler } from "${ROOT}adapters/tap/mod.ts";
    const stream = await epollDialler().connect({ hostname: "127.0.0.1", port: ${server.address().port} });
    ${script}`,
  );
  await using client = start([Deno.execPath(), "run", permission, `${dir.path}/client.ts`]);
  try {
    await body(client);
  } finally {
    server.close();
  }
}

for (const permission of ["--allow-ffi", "--allow-net"]) {
  test(`works with ${permission} alone, and lets its process exit`, () =>
    withClient(
      permission,
      "console.log(await new Response(stream.readable).text()); await stream.writable.close();",
      (socket) => socket.end("hello"),
      async (client) =>
        assert.deepEqual(await client.exited, { code: 0, stdout: "hello\n", stderr: "" }),
    ));
}

test("sleeps while its sockets are idle, or unread", () =>
  withClient(
    "--allow-ffi",
    `await stream.readable.getReader().read(); console.log("idle");`,
    (socket) => socket.end(new Uint8Array(1 << 20)),
    async ({ expect, pid }) => {
      await expect(/idle/);
      const ranForNs = () => readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[0];
      for (let tries = 0, before; before !== ranForNs(); tries++) {
        assert.ok(tries < 50, "the process never slept for 200 ms");
        before = ranForNs();
        await sleep(200);
      }
    },
  ));

test("carries traffic while the runtime's thread pool is full", () =>
  withClient(
    "--allow-ffi",
    `const blocking = { parameters: [], result: "i32", nonblocking: true };
    const { pause } = Deno.dlopen("libc.so.6", { pause: blocking }).symbols;
    for (let count = 0; count < 1024; count++) pause();
    const [reader, writer] = [stream.readable.getReader(), stream.writable.getWriter()];
    for (let count = 0; count < 20; count++) {
      await writer.write(Uint8Array.of(count));
      await reader.read();
    }
    console.log("done");`,
    (socket) => socket.on("data", (data) => setTimeout(() => socket.write(data), 5)),
    ({ expect }) => expect(/done/),
  ));

test("lets timers run during a flood", () =>
  withClient(
    "--allow-ffi",
    `let ticks = 0;
    const timer = setInterval(() => ticks++, 1);
    for await (const _ of stream.readable) {
      if (ticks > 50) break;
      for (const until = performance.now() + 5; performance.now() < until;); // slower than the peer
    }
    clearInterval(timer);`,
    (socket) => {
      const flood = (error) => error || socket.write(new Uint8Array(1 << 20), flood);
      flood();
    },
    async (client) => assert.equal((await client.exited).code, 0),
  ));

test("leaves no descriptor behind a connection that fails or is given up", async () => {
  const server = net.createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const target = { hostname: "127.0.0.1", port: server.address().port };
  await once(server.close(), "close");
  const countOpen = () => readdirSync("/proc/self/fd").length;
  const before = countOpen();
  const dialler = epollDialler();
  for (let count = 0; count < 200; count++) {
    await assert.rejects(dialler.connect(target), { code: "refused" });
    const controller = new AbortController();
    const opening = dialler.connect(target, { signal: controller.signal });
    controller.abort();
    await assert.rejects(opening, { name: "AbortError" });
  }
  // Other tests may share this process, and have a few of their own.
  assert.ok(countOpen() - before < 150);
});

Deno.test("struct epoll_event is 12 bytes on x86-64, and 16 on arm64", () => {
  assert.deepEqual(eventLayout("x86_64"), { size: 12 / 4, data: 4 / 4 });
  assert.deepEqual(eventLayout("aarch64"), { size: 16 / 4, data: 8 / 4 });
});
