import assert from "node:assert/strict";
import { routeUpstream } from "./routing.ts";

const named = (name) => ({
  connect: () => Promise.resolve(name),
  connectUdp: () => Promise.resolve(name),
});

Deno.test("routeUpstream takes the first route whose conditions all hold", async () => {
  const upstream = routeUpstream([
    { hostname: ["*.Lab.test", "nas.test."], upstream: named("name") },
    { port: [80, 8080], protocol: "tcp", upstream: named("web") },
    { when: ({ port }, protocol) => protocol === "udp" && port < 100, upstream: named("when") },
    { port: [], upstream: named("never") },
  ], named("rest"));
  const cases = [
    ["connect", "a.b.LAB.test.", 80, "name"],
    ["connectUdp", "nas.test", 1, "name"],
    ["connect", "lab.test", 8080, "web"],
    ["connectUdp", "xlab.test", 80, "when"],
    ["connect", "x.nas.test", 22, "rest"],
  ];
  for (const [method, hostname, port, expected] of cases) {
    assert.equal(await upstream[method]({ hostname, port }), expected);
  }
});

Deno.test("routeUpstream rejects what no route takes, or its route cannot carry", async () => {
  const target = { hostname: "a.test", port: 80 };
  await assert.rejects(routeUpstream([]).connect(target), { code: "unreachable" });
  const tcpOnly = { connect: named("tcp").connect };
  const upstream = routeUpstream([{ port: 80, upstream: tcpOnly }], named("rest"));
  await assert.rejects(upstream.connectUdp(target), { code: "refused" });
});

Deno.test("routeUpstream passes options on, and closes each upstream once", async () => {
  let closes = 0;
  const shared = { connect: (_, options) => Promise.resolve(options), close: () => closes++ };
  const upstream = routeUpstream([{ port: 1, upstream: shared }], shared);
  const options = { onLimit() {} };
  assert.equal(await upstream.connect({ hostname: "a", port: 1 }, options), options);
  upstream.close();
  assert.equal(closes, 1);
});

Deno.test("routeUpstream throws on a bad route", () => {
  const upstream = named("x");
  assert.throws(() => routeUpstream([{ port: 0, upstream }]), RangeError);
  for (const hostname of ["", "*", "a.*.test", "10.0.0.0/33", "a.test:0", "a.test:9-8"]) {
    assert.throws(() => routeUpstream([{ hostname, upstream }]), TypeError);
  }
});

Deno.test("routeUpstream says where it carries UDP", () => {
  const tcpOnly = { connect: named("tcp").connect };
  const upstream = routeUpstream([{ port: 9, upstream: named("both") }], tcpOnly);
  const carries = (port) => routeUpstream([], upstream).carriesUdp({ hostname: "a.test", port });
  assert.deepEqual([carries(9), carries(53)], [true, false]);
});

Deno.test("routeUpstream refuses a name only if every route that could take it does", () => {
  const refusing = { ...named("no"), judgeName: () => ({ refusedBy: "only" }) };
  const upstream = routeUpstream([
    { hostname: "free.test", upstream: named("free") },
    { hostname: "web.test", port: 80, upstream: named("web") },
  ], refusing);
  assert.deepEqual(upstream.judgeName("free.test"), { needsStandIn: false });
  assert.deepEqual(upstream.judgeName("web.test"), { needsStandIn: true });
  assert.deepEqual(upstream.judgeName("other.test"), { refusedBy: "only" });
});

Deno.test("routeUpstream names a caller's mistake", () => {
  const upstream = named("any");
  assert.throws(() => routeUpstream([{ upstream, hostname: "a.test:x" }]), /"a.test:x" in a route/);
  assert.ok(routeUpstream([{ upstream, hostname: "::1" }]));
  for (
    const mistake of [{ upstream: named }, { protocol: "TCP" }, { hostname: 80 }, { when: true }]
  ) {
    const message = new RegExp(Object.keys(mistake)[0]);
    assert.throws(() => routeUpstream([{ upstream, ...mistake }]), { name: "TypeError", message });
  }
});

Deno.test("routeUpstream reads names, addresses, blocks and ports as the lists do", async () => {
  const cases = [
    ["bücher.test", ["xn--bcher-kva.test", "BÜCHER.test."], ["bucher.test"]],
    ["*.xn--bcher-kva.test", ["a.bücher.test"], ["bücher.test"]],
    ["*.bücher.test", ["a.xn--bcher-kva.test"], ["bücher.test"]],
    ["a.test:70-80", ["a.test"], ["b.test"]],
    ["a.test:81-90", [], ["a.test"]],
    ["[FD00:0::1]", ["fd00::1", "[fd00:0:0::01]", "fd00::1%eth0", "[fd00::1%25eth0]"], ["fd00::2"]],
    [
      "10.0.0.0/8",
      ["0xa000001", "::ffff:10.0.0.1", "64:ff9b::a00:1", "2001:2::a00:1", "2002:a00:1::"],
      ["11.0.0.1", "a00::1", "32/00001010"],
    ],
    ["db+replica", ["DB+replica"], ["db"]],
    ["127.1", ["127.1", "127.0.0.1"], ["127.0.0.2"]],
  ];
  for (const [hostname, taken, left] of cases) {
    const upstream = routeUpstream([{ hostname, upstream: named(true) }], named(false));
    for (const host of [...taken, ...left]) {
      const isTaken = await upstream.connect({ hostname: host, port: 80 });
      assert.equal(isTaken, taken.includes(host), `${hostname} and ${host}`);
    }
  }
});

Deno.test("routeUpstream sends a ping where the host's other ports go", async () => {
  const pinged = (name) => ({ ...named(name), ping: (_, options) => options.seen.push(name) });
  const routes = [
    { port: 80, upstream: pinged("web") },
    { hostname: ["a.test", "b.test:22"], upstream: pinged("name") },
    { hostname: "silent.test", upstream: named("no ping") },
  ];
  const options = { seen: [] };
  const upstream = routeUpstream(routes, pinged("rest"));
  for (const host of ["a.test", "b.test", "silent.test"]) await upstream.ping(host, options);
  await routeUpstream(routes).ping("c.test", options);
  assert.deepEqual(options.seen, ["name", "rest", "web"]);
  await assert.rejects(routeUpstream(routes.slice(1)).ping("c.test"), { code: "unreachable" });
});

Deno.test("routeUpstream asks for a stand-in if any route that could take the name does", () => {
  const byName = { ...named("by name"), judgeName: () => ({ needsStandIn: true }) };
  for (const condition of [{ port: 80 }, { protocol: "udp" }, { when: () => false }]) {
    const upstream = routeUpstream([{ ...condition, upstream: named("some") }], byName);
    assert.deepEqual(upstream.judgeName("a.test"), { needsStandIn: true });
  }
});
