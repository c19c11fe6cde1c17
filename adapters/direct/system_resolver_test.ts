import assert from "node:assert/strict";
import dgram from "node:dgram";
import { once } from "node:events";
import dnsPacket from "dns-packet";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { systemResolver } from "./system_resolver.ts";

const context = { signal: new AbortController().signal, upstream: undefined };
const question = { name: "a.test", type: "A" };
const resolve = (lookup, allow) =>
  systemResolver({ lookup, allow, servers: [] })(question, context);
const failing = (code) => () => Promise.reject(Object.assign(new Error(code), { code }));

Deno.test("systemResolver gives each IPv4 address of a name once", async () => {
  const { answers } = await resolve(() => Promise.resolve(["192.0.2.1", "192.0.2.1"]));
  assert.deepEqual(answers.map(({ data }) => data), ["192.0.2.1"]);
});

Deno.test("systemResolver leaves a name that has only IPv6 addresses to a stand-in", async () => {
  assert.equal(await resolve(finding("2001:db8::1")), undefined);
});

Deno.test("systemResolver answers AAAA from the lookup, without mapped or zoned addresses", async () => {
  const ask = (...found) =>
    systemResolver({ lookup: finding(...found) })({ name: "a.test", type: "AAAA" }, context);
  const found = await ask("::ffff:192.0.2.1", "fe80::1%eth0", "2001:db8::1");
  assert.deepEqual(summary(found), [0, "a.test 60 2001:db8::1"]);
  assert.deepEqual(await ask("192.0.2.1"), { answers: [] });
});

Deno.test("systemResolver tells an unknown name from a failure", async () => {
  assert.equal((await resolve(failing("ENOTFOUND"))).responseCode, 3);
  await assert.rejects(resolve(failing("EAI_AGAIN")), { code: "EAI_AGAIN" });
});

Deno.test("systemResolver leaves a name that is allowed by name to a stand-in", async () => {
  assert.equal(await resolve(failing("unused"), ["*.test"]), undefined);
});

Deno.test("systemResolver asks the DNS servers in turn for other types", async () => {
  const sockets = [0, 1].map(() => dgram.createSocket("udp4").bind(0, "127.0.0.1"));
  await Promise.all(sockets.map((socket) => once(socket, "listening")));
  const [silent, server] = sockets;
  const data = { preference: 5, exchange: "mail.test" };
  server.on("message", (bytes, from) => {
    const answers = [{ name: "a.test", type: "MX", data }];
    const response = dnsPacket.encode({ ...dnsPacket.decode(bytes), type: "response", answers });
    server.send(response, from.port, from.address);
  });
  try {
    const clock = new FakeClock();
    const servers = sockets.map((socket) => ({
      hostname: "127.0.0.1",
      port: socket.address().port,
    }));
    const resolution = systemResolver({ servers, clock })({ name: "a.test", type: "MX" }, context);
    await once(silent, "message");
    await clock.advance(1500);
    assert.deepEqual((await resolution).answers[0].data, data);
  } finally {
    for (const socket of sockets) socket.close();
  }
});

/** A DNS server on loopback. `answer` gives a response's fields, or nothing for silence. */
async function startServer(answer) {
  const socket = dgram.createSocket("udp4").bind(0, "127.0.0.1");
  await once(socket, "listening");
  const server = { hostname: "127.0.0.1", port: socket.address().port, socket, asked: 0 };
  socket.on("message", (bytes, from) => {
    server.asked++;
    const query = dnsPacket.decode(bytes);
    const fields = answer(query.questions[0]);
    if (fields) {
      socket.send(
        dnsPacket.encode({ ...query, type: "response", ...fields }),
        from.port,
        from.address,
      );
    }
  });
  return Object.assign(server, { [Symbol.dispose]: () => socket.close() });
}

const ALIASED = {
  answers: [
    { name: "a.test", type: "CNAME", ttl: 7, data: "b.test" },
    { name: "b.test", type: "A", ttl: 9, data: "192.0.2.1" },
  ],
};
const summary = (
  { responseCode = 0, answers },
) => [responseCode, ...answers.map(({ name, ttl, data }) => `${name} ${ttl} ${data}`)];
const finding = (...addresses) => () => Promise.resolve(addresses);

Deno.test("systemResolver shows a name's aliases, unless the hosts file overrules DNS", async () => {
  using server = await startServer(() => ALIASED);
  const ask = async (lookup) =>
    summary(
      await systemResolver({ lookup, servers: [server], clock: new FakeClock() })(
        question,
        context,
      ),
    );
  assert.deepEqual(await ask(finding("192.0.2.1")), [0, "a.test 7 b.test", "b.test 9 192.0.2.1"]);
  assert.deepEqual(await ask(finding("192.0.2.99")), [0, "a.test 60 192.0.2.99"]);
});

Deno.test("systemResolver denies no name that DNS or the hosts file knows", async () => {
  using server = await startServer(({ name }) => ({ flags: name === "mail.test" ? 0 : 3 }));
  const lookup = (name) => name === "hosts.test" ? finding("192.0.2.1")() : failing("ENOTFOUND")();
  const resolver = systemResolver({ lookup, servers: [server], clock: new FakeClock() });
  const ask = async (name, type) => summary(await resolver({ name, type }, context));
  assert.deepEqual([await ask("mail.test", "A"), await ask("hosts.test", "MX")], [[0], [0]]);
  assert.deepEqual([await ask("none.test", "A"), await ask("none.test", "MX")], [[3], [3]]);
});

Deno.test("systemResolver gets past a stuck lookup and a dead or refusing server, and remembers", async () => {
  using dead = await startServer(() => {});
  using refusing = await startServer(() => ({ flags: 5 }));
  using good = await startServer(() => ALIASED);
  const clock = new FakeClock();
  const resolver = systemResolver({
    lookup: () => new Promise(() => {}),
    servers: [dead, refusing, good],
    clock,
  });
  const first = resolver(question, context);
  await Promise.all([once(dead.socket, "message"), clock.advance(1000)]);
  await clock.advance(1000);
  assert.equal((await first).answers.length, 2);
  await resolver({ name: "a.test", type: "MX" }, context);
  assert.deepEqual([refusing.asked, good.asked], [1, 2]);
});

Deno.test("systemResolver leaves a name for an allowed loopback address to a stand-in", async () => {
  assert.equal(await resolve(finding("127.0.1.1"), ["127.0.0.0/8"]), undefined);
  assert.deepEqual(summary(await resolve(finding("127.0.1.1"), [])), [0, "a.test 60 127.0.1.1"]);
});

Deno.test("a bad server or clock is refused at once, by name", () => {
  assert.throws(() => systemResolver({ servers: ["192.0.2.1"] }), /TypeError: The server's/);
  assert.throws(() => systemResolver({ clock: Date }), /TypeError: clock/);
});
