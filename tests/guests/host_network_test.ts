// The direct adapters on hosts of several kinds, each a private network namespace. Needs root.
import assert from "node:assert/strict";
import { buildSync } from "esbuild";
import { createNetwork, ORIGIN } from "../support/kernel_guest.ts";
import { DENO, ROOT } from "../support/process.ts";

const ORIGIN6 = "2001:db8::10";
/** These are routed into a device from which nothing answers. */
const SILENT = "203.0.113.9", SILENT6 = "2001:db8:2::9";
const RUNTIMES = { "Deno": DENO, "Deno without FFI": [...DENO, "--deny-ffi"], "Node": ["node"] };

const PRELUDE = `
  import dgram from "node:dgram";
  import { once } from "node:events";
  import net from "node:net";
  import { decodeDns, encodeDns } from "./dns/mod.ts";
  import * as direct from "./adapters/direct/mod.ts";
  import { epollDialler } from "./adapters/tap/mod.ts";
  const allow = ["198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32"];
  const outcome = (promise) => promise.then(() => "ok", (error) => error.code);
  const context = { signal: new AbortController().signal };`;

/** Runs the body of a function in the world, and gives what it returns. */
async function inWorld({ world, dir }, runtime, body) {
  const contents = `${PRELUDE}
    console.log("result", JSON.stringify(await (async () => { ${body} })()));`;
  const outfile = `${dir}/script.mjs`;
  const stdin = { contents, resolveDir: ROOT };
  buildSync({ stdin, bundle: true, platform: "node", format: "esm", outfile });
  const script = world.start([...runtime, outfile]);
  const [, result] = await script.expect(/^result (.*)\n/m);
  await script.stop();
  return JSON.parse(result);
}

Deno.test("a ping is real where ping sockets are permitted, and obeys the policy", async () => {
  await using network = await createNetwork();
  await network.world.sh(`ip addr add ${ORIGIN6} dev lo; ip addr add 10.0.0.1 dev lo
    ip link add out0 type veth peer name out1; ip link set out0 up; ip link set out1 up
    ip addr add 203.0.113.1/24 dev out0; ip addr add 2001:db8:2::1/64 dev out0 nodad
    for to in ${SILENT} ${SILENT6}; do ip neigh add $to lladdr 02:00:00:00:00:09 dev out0; done`);
  const targets = [ORIGIN, ORIGIN6, "origin.test", SILENT, SILENT6, "198.51.100.99", "10.0.0.1"];
  const pingAll = (runtime, dialler) =>
    inWorld(
      network,
      runtime,
      `const { ping } = direct.directUpstream({ allow, dialler: ${dialler}, connectTimeoutMs: 2000 });
      return Promise.all(${JSON.stringify(targets)}.map((target) => outcome(ping(target))));`,
    );
  const unasked = [...Array(6).fill("ok"), "blocked"];
  assert.deepEqual(await pingAll(RUNTIMES.Deno), unasked);

  await network.world.sh("sysctl -q net.ipv4.ping_group_range='0 0'");
  const real = ["ok", "ok", "ok", "timeout", "timeout", "unreachable", "blocked"];
  assert.deepEqual(await pingAll(RUNTIMES.Deno), real);
  assert.deepEqual(await pingAll(RUNTIMES.Deno, "epollDialler()"), real);
  assert.deepEqual(await pingAll(RUNTIMES.Node), unasked);
});

Deno.test("the host's DNS server may have a link-local address with a zone", async () => {
  await using network = await createNetwork();
  network.file("world-resolv.conf", "nameserver fe80::53%lo\n");
  await network.world.sh("ip addr add fe80::53/64 dev lo");
  const responseCode = await inWorld(
    network,
    DENO,
    `const server = dgram.createSocket("udp6").bind(53, "::");
    server.on("message", (bytes, { port }) => {
      server.send(encodeDns({ ...decodeDns(bytes), isResponse: true }), port, "fe80::53%lo");
    });
    await once(server, "listening");
    return (await direct.systemResolver()({ name: "a.test", type: "MX" }, context)).responseCode;`,
  );
  assert.equal(responseCode, 0);
});

const HOSTS_OF_ONE_FAMILY = {
  IPv4: {
    setUp: "sysctl -q net.ipv6.conf.all.disable_ipv6=1",
    expected: { A: [ORIGIN], AAAA: [], published: "127.0.0.1" },
    own: ORIGIN,
    other: ORIGIN6,
  },
  IPv6: {
    setUp: `ip -4 addr flush dev lo; ip addr add ${ORIGIN6} dev lo`,
    expected: { A: "stand-in", AAAA: [ORIGIN6], published: "::1" },
    own: ORIGIN6,
    other: ORIGIN,
  },
};

for (const [name, runtime] of Object.entries(RUNTIMES)) {
  for (const [family, { setUp, expected, own, other }] of Object.entries(HOSTS_OF_ONE_FAMILY)) {
    Deno.test(`on ${name}, a host with only ${family} reaches a name that has both`, async () => {
      await using network = await createNetwork();
      network.file("hosts", `${ORIGIN} both.test\n${ORIGIN6} both.test\n`);
      await network.world.sh(`${setUp}; sysctl -q net.ipv4.ping_group_range='0 0'`);
      const found = await inWorld(
        network,
        runtime,
        `const [own, target] = ["${own}", { hostname: "both.test", port: 7 }];
        await once(net.createServer().listen(7, own), "listening");
        const echo = dgram.createSocket(own.includes(":") ? "udp6" : "udp4").bind(7, own);
        echo.on("message", (data, from) => echo.send(data, from.port, from.address));
        await once(echo, "listening");
        const upstream = direct.directUpstream({ allow });
        const flow = await upstream.connectUdp(target);
        flow.writable.getWriter().write(Uint8Array.of(42));
        const resolver = direct.systemResolver({ servers: [] });
        const ask = async (type) => (await resolver({ name: "both.test", type }, context))
          ?.answers.map(({ data }) => data) ?? "stand-in";
        return {
          tcp: await outcome(upstream.connect(target)),
          closedPort: await outcome(upstream.connect({ ...target, port: 8 })),
          otherFamily: await outcome(upstream.connect({ hostname: "${other}", port: 7 })),
          udp: (await flow.readable.getReader().read()).value[0],
          ping: await outcome(upstream.ping("both.test")),
          A: await ask("A"),
          AAAA: await ask("AAAA"),
          published: (await direct.publishPort(upstream, { port: 0, target })).localAddress.hostname,
        };`,
      );
      const always = { tcp: "ok", closedPort: "refused", otherFamily: "unreachable" };
      assert.deepEqual(found, { ...always, udp: 42, ping: "ok", ...expected });
    });
  }

  Deno.test(`on ${name}, slow lookups hold up no other name, file or key`, async () => {
    await using network = await createNetwork();
    network.file(
      "world-resolv.conf",
      "nameserver 127.0.0.1\nsearch corp.test\noptions timeout:30\n",
    );
    const found = await inWorld(
      network,
      runtime,
      `const server = dgram.createSocket("udp4").bind(53, "127.0.0.1");
      server.on("message", (bytes, from) => {
        const query = decodeDns(bytes);
        const [{ name, type }] = query.questions;
        if (name.includes("silent")) return;
        const isKnown = name === "db.corp.test";
        const answers = isKnown && type === "A" ? [{ name, type, ttl: 1, data: "${ORIGIN}" }] : [];
        const response = { ...query, isResponse: true, responseCode: isKnown ? 0 : 3, answers };
        server.send(encodeDns(response), from.port, from.address);
      });
      await once(net.createServer().listen(7, "${ORIGIN}"), "listening");
      const upstream = direct.directUpstream({ allow, dialler: epollDialler() });
      const dial = (hostname) => outcome(upstream.connect({ hostname, port: 7 }));
      const slow = Array.from({ length: 100 }, (_, index) => dial("n" + index + ".silent.test"));
      await once(server, "message");
      return Promise.race([...slow, Promise.all([
        ...["origin.test", "db.corp.test", "db", "typo.test"].map(dial),
        outcome((await import("node:fs/promises")).readFile("/etc/hosts")),
        outcome(crypto.subtle.generateKey({ name: "ECDH", namedCurve: "P-256" }, false, ["deriveBits"])),
      ])]);`,
    );
    assert.deepEqual(found, ["ok", "ok", "ok", "unreachable", "ok", "ok"]);
  });
}
