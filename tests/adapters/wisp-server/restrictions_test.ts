import assert from "node:assert/strict";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { acceptWisp, serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { close, ScriptedSocket, serveEcho, testWith } from "../../support/wisp.ts";

testWith("the lists narrow the default upstream, and each refusal is reported", async (use) => {
  const [open, denied, unlisted] = [await serveEcho(), await serveEcho(), await serveEcho()]
    .map(use);
  const refusals = [];
  const server = await serveWisp({
    allow: ["127.0.0.1"],
    only: [open, denied].map(({ port }) => `127.0.0.1:${port}`),
    deny: [`127.0.0.0/8:${denied.port}`],
    onRefusal: (refusal) => refusals.push(refusal),
  });
  const wisp = use(wispUpstream(use(server).url));
  await wisp.connect(open);
  await assert.rejects(wisp.connect(denied), { code: "blocked" });
  await assert.rejects(wisp.connect(unlisted), { code: "blocked" });
  const common = { hostname: "127.0.0.1", protocol: "tcp" };
  assert.deepEqual(refusals, [
    { ...common, port: denied.port, rule: `deny 127.0.0.0/8:${denied.port}` },
    { ...common, port: unlisted.port, rule: "only" },
  ]);
  assert.equal(denied.sockets.size + unlisted.sockets.size, 0);
});

Deno.test("the lists narrow the user's upstream, which is left open", async () => {
  const [socket, clock, dialled, refusals] = [new ScriptedSocket(), new FakeClock(), [], []];
  const connect = ({ hostname }) => (dialled.push(hostname), new TransformStream());
  const { closed } = acceptWisp(socket, {
    clock,
    upstream: { connect, connectUdp: connect, close: assert.fail },
    only: ["*.test"],
    deny: ["bad.test"],
    onRefusal: ({ protocol, rule }) => assert.fail(refusals.push(`${protocol} ${rule}`)),
  });
  const requests = [["tcp", "OK.test"], ["tcp", "bad.test"], ["udp", "a.example"]];
  requests.forEach(([protocol, hostname], index) => {
    socket.deliver({ type: "connect", streamId: index + 1, protocol, hostname, port: 7 });
  });
  await clock.advance(0);
  assert.deepEqual([dialled, refusals], [["ok.test"], ["tcp deny bad.test", "udp only"]]);
  assert.deepEqual(socket.sentOf("close"), [close(2, 0x48), close(3, 0x48)]);
  socket.close();
  await closed;
});

Deno.test("the server refuses a mistaken option by name", async () => {
  const mistakes = {
    upstream: wispUpstream,
    only: "a.test",
    deny: [5],
    allow: "10.0.0.1",
    origins: "https://a.test",
    password: 1234,
    motd: 5,
    port: "/tmp/socket",
    hostname: 127,
    onError: true,
    onRefusal: "log",
    clock: {},
    maxMessageSize: 0,
  };
  for (const [name, value] of Object.entries(mistakes)) {
    await assert.rejects(serveWisp({ [name]: value }), RegExp(name));
  }
  assert.throws(() => acceptWisp(new ScriptedSocket(), { version: "2" }), /version/);
  assert.throws(() => acceptWisp("ws://a.test/"), /socket/);
});
