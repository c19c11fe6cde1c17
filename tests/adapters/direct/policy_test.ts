// The direct upstream's policy, with an injected dialler and resolver: nothing is really dialled.
import assert from "node:assert/strict";
import { directUpstream, hostUpstream, publishPort } from "../../../adapters/direct/mod.ts";
import { NetworkError } from "../../../internal/errors.ts";
import { FakeClock } from "../../../stack/testing/fake_clock.ts";

const NAMES = {
  "public.test": ["2a00::1", "8.8.8.8", "8.8.4.4"],
  "private.test": ["10.0.0.1"],
  "mixed.test": ["8.8.8.8", "127.0.0.1"],
  "mapped.test": ["::ffff:169.254.169.254"],
  "nat64.test": ["64:ff9b::a00:1"],
};
const SPELLINGS = `127.0.0.1 127.0.0.1. 127.1 2130706433 0177.0.0.1 017700000001 0x7f.1 0X7F000001 0
  127.000.000.001 １２７.0.0.1 127。0。0。1 %31%32%37.0.0.1 ::1 [::1] 0:0:0:0:0:0:0:1 :: ::127.0.0.1
  ::ffff:127.0.0.1 [::FFFF:7F00:1] 64:ff9b::127.0.0.1 2002:7f00:1:: fe80::1%lo 169.254.169.254
  255.255.255.255 224.0.0.251 198.18.0.1 localhost LocalHost. localhost.. a.localhost ｌocalhost
  private.test PRIVATE.test. mixed.test mapped.test nat64.test 8.8.8.8@127.0.0.1 127.0.0.1#.test`
  .split(/\s+/);
const never = () => new Promise(() => {});

function setUp({ dial = () => Promise.resolve(new TransformStream()), ...options } = {}) {
  const dialled = [];
  const clock = new FakeClock();
  const connect = ({ hostname }, options) => (dialled.push(hostname), dial(hostname, options));
  const upstream = directUpstream({
    lookup: (name) => Promise.resolve(NAMES[name.replace(/\.$/, "")] ?? []),
    dialler: { connect, connectUdp: connect },
    clock,
    ...options,
  });
  return { upstream, dialled, clock };
}

for (const method of ["connect", "connectUdp"]) {
  Deno.test(`${method} refuses every spelling of a non-public destination`, async () => {
    const { upstream, dialled } = setUp();
    for (const hostname of SPELLINGS) {
      await assert.rejects(upstream[method]({ hostname, port: 80 }), { code: "blocked" }, hostname);
    }
    assert.deepEqual(dialled, []);
  });

  Deno.test(`${method} dials the address that it checked, though the name then changes`, async () => {
    const answers = [["8.8.8.8"], ["127.0.0.1"]];
    const { upstream, dialled } = setUp({ lookup: () => Promise.resolve(answers.shift()) });
    const target = { hostname: "rebinding.test", port: 80 };
    await upstream[method](target);
    await assert.rejects(upstream[method](target), { code: "blocked" });
    assert.deepEqual(dialled, ["8.8.8.8"]);
  });

  Deno.test(`${method} dials what is allowed, in canonical form`, async () => {
    const { upstream, dialled } = setUp({ allow: ["127.0.0.0/8", "private.test"] });
    for (const hostname of ["0x7f.2", "::ffff:127.0.0.3", "localhost", "Private.test."]) {
      await upstream[method]({ hostname, port: 80 });
    }
    await assert.rejects(upstream[method]({ hostname: "10.0.0.1", port: 80 }), { code: "blocked" });
    await assert.rejects(upstream[method]({ hostname: "127.0.0.1", port: 0 }), { code: "refused" });
    assert.deepEqual(dialled, ["127.0.0.2", "127.0.0.3", "127.0.0.1", "10.0.0.1"]);
  });
}

for (const method of ["connect", "connectUdp"]) {
  Deno.test(`${method} keeps to only and deny, by name, address and port`, async () => {
    const lookups = [];
    const { upstream, dialled } = setUp({
      only: ["public.test:443", "*.denied.test", "9.9.9.0/24"],
      deny: ["8.8.4.4:80", "9.9.9.9:53", "1.1.1.1"],
      lookup: (name) => (lookups.push(name), Promise.resolve(NAMES[name] ?? ["1.1.1.1"])),
    });
    const rules = [];
    const onRefusal = ({ hostname, port }, rule) => rules.push(`${hostname}:${port} ${rule}`);
    const open = (hostname, port) => upstream[method]({ hostname, port }, { onRefusal });
    await open("public.test", 443);
    await open("9.9.9.9", 54);
    const refused = [["public.test", 80], ["8.8.8.8", 443], ["9.9.9.9", 53], [
      "a.denied.test",
      1,
    ]];
    for (const target of refused) await assert.rejects(open(...target), { code: "blocked" });
    assert.deepEqual(rules, [
      "public.test:80 only",
      "8.8.8.8:443 only",
      "9.9.9.9:53 deny 9.9.9.9:53",
      "a.denied.test:1 deny 1.1.1.1",
    ]);
    assert.deepEqual(dialled, ["8.8.8.8", "9.9.9.9"]);
    assert.deepEqual(lookups, ["public.test", "a.denied.test"]);
    assert.deepEqual(upstream.judgeName("other.test"), { refusedBy: "only" });
  });

  Deno.test(`hostUpstream's ${method} refuses a port that is not granted`, async () => {
    const connect = () => assert.fail("dialled");
    const upstream = hostUpstream({ ports: [8080], dialler: { connect, connectUdp: connect } });
    const target = { hostname: "host.guestwire.internal", port: 22 };
    const refusals = [];
    const onRefusal = (...refusal) => refusals.push(refusal);
    await assert.rejects(upstream[method](target, { onRefusal }), { code: "blocked" });
    assert.deepEqual(refusals, [[target, "not granted"]]);
    assert.deepEqual(upstream.judgeName(target.hostname), { needsStandIn: true });
  });
}

Deno.test("a name keeps its address for one source, and each port is still judged", async () => {
  const answers = [[], ["8.8.8.8"], ["8.8.4.4"]];
  const lookup = () => Promise.resolve(answers.shift());
  const { upstream, dialled } = setUp({ lookup, deny: ["8.8.8.8:99"] });
  const source = {};
  const open = (port, source) => upstream.connectUdp({ hostname: "tftp.test", port }, { source });
  await assert.rejects(open(69, source), { code: "unreachable" });
  await Promise.all([open(69, source), open(5000, source)]);
  await assert.rejects(open(99, source), { code: "blocked" });
  await open(69, {});
  assert.deepEqual(dialled, ["8.8.8.8", "8.8.8.8", "8.8.4.4"]);
});

Deno.test("a reply from another port comes in only if that port could be written to", async () => {
  let reply;
  const dial = (_, { onOtherPort }) => (reply = onOtherPort, new TransformStream());
  const { upstream, clock } = setUp({ dial, deny: ["8.8.8.8:1", "public.test:2"] });
  const replies = [];
  const onOtherPort = (data, port) => replies.push([...data, port]);
  await upstream.connectUdp({ hostname: "public.test", port: 69 }, { source: {}, onOtherPort });
  const lent = Uint8Array.of(7);
  for (const port of [1, 2, 3]) reply(lent, port);
  lent.fill(0);
  await clock.advance(0);
  assert.deepEqual(replies, [[7, 3]]);
});

Deno.test("a caller's mistake names its field", async () => {
  const options = {
    lookup: "dns",
    dialler: {},
    clock: 1,
    connectTimeoutMs: 0,
    maxDatagramQueueSize: -1,
    allow: "a",
  };
  for (const [field, value] of Object.entries(options)) {
    assert.throws(() => directUpstream({ [field]: value }), new RegExp(`Error: ${field}\\b`));
  }
  for (const ports of [undefined, 80, [0], ["80"]]) {
    assert.throws(() => hostUpstream({ ports }), /Error: ports must/);
  }
  const { upstream } = setUp();
  await assert.rejects(upstream.connect({ hostname: 1, port: 80 }), /TypeError: hostname must/);
  await assert.rejects(upstream.connect({ hostname: "a", port: "80" }), /TypeError: port must/);

  const published = {
    protocol: "sctp",
    hostname: 1,
    port: 65_536,
    target: { port: 0 },
    maxConnections: 0,
    idleTimeoutMs: "1",
    onError: 1,
  };
  for (const [field, value] of Object.entries(published)) {
    const publishing = publishPort(upstream, { port: 0, target: { port: 1 }, [field]: value });
    await assert.rejects(publishing, new RegExp(`Error: ${field}[.\\w]* must`));
  }
});

const target = { hostname: "public.test", port: 80 };

Deno.test("connect tries each checked address, past a silent one and a refusal", async () => {
  const refusal = new NetworkError("refused", "Refused");
  const outcomes = [never, () => Promise.reject(refusal), () => Promise.resolve("open")];
  const { upstream, dialled, clock } = setUp({ dial: () => outcomes.shift()() });
  assert.equal(await clock.runUntil(upstream.connect(target)), "open");
  assert.deepEqual([dialled, clock.pendingTimers], [["8.8.8.8", "8.8.4.4", "2a00::1"], 0]);
});

Deno.test("connect times out, in the lookup or the dial, and drops a late connection", async () => {
  const stuck = setUp({ lookup: never, connectTimeoutMs: 100 });
  await assert.rejects(stuck.clock.runUntil(stuck.upstream.connect(target)), { code: "timeout" });

  let cancelled = false;
  const readable = new ReadableStream({ cancel: () => cancelled = true });
  const dial = () => new Promise((resolve) => clock.schedule(200, () => resolve({ readable })));
  const { upstream, clock, dialled } = setUp({ dial, connectTimeoutMs: 100 });
  await assert.rejects(clock.runUntil(upstream.connect(target)), { code: "timeout" });
  await clock.advance(200);
  assert.deepEqual([cancelled, dialled.length], [true, 1]);
});

Deno.test("connect gives up when aborted or closed", async () => {
  const { upstream, clock } = setUp({ dial: never });
  const controller = new AbortController();
  const aborted = upstream.connect(target, { signal: controller.signal });
  const closed = upstream.connect(target);
  await clock.advance(10);
  controller.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  upstream.close();
  await assert.rejects(closed, { code: "closed" });
  await clock.advance(0);
  assert.equal(clock.pendingTimers, 0);
});
