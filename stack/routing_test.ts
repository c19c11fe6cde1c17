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
  for (const hostname of ["", "*", "a.*.test", "10.0.0.0/8"]) {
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
  assert.throws(() => routeUpstream([{ upstream, hostname: "a.test:80" }]), /Cannot route "a.test/);
  assert.ok(routeUpstream([{ upstream, hostname: "::1" }]));
  for (
    const mistake of [{ upstream: named }, { protocol: "TCP" }, { hostname: 80 }, { when: true }]
  ) {
    const message = new RegExp(Object.keys(mistake)[0]);
    assert.throws(() => routeUpstream([{ upstream, ...mistake }]), { name: "TypeError", message });
  }
});
