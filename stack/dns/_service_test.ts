import assert from "node:assert/strict";
import { decodeDns, DnsDeframer, DnsResponseCode, encodeDns, frameDns } from "../../dns/mod.ts";
import { concat } from "../../internal/bytes.ts";
import { Account } from "../../internal/memory.ts";
import { DnsService } from "./_service.ts";
import { NameTable } from "./_name_table.ts";
import { fixedResolver, tableResolver } from "./resolvers.ts";
import { FakeClock } from "../testing/fake_clock.ts";

const { NoError, FormatError, ServerFailure, NoSuchName, NotImplemented, BadVersion } =
  DnsResponseCode;
const edns = (fields) => ({ udpSize: 1232, version: 0, flags: 0, options: [], ...fields });
const query = (name, type = "A", fields = {}) =>
  encodeDns({ id: 7, recursionDesired: true, questions: [{ name, type }], ...fields });
const never = () => new Promise(() => {});

function setUp(options = {}) {
  const clock = new FakeClock();
  const reports = [];
  const busy = { all: false };
  const service = new DnsService({
    names: new NameTable({ maxNames: 2, inUse: () => busy.all }),
    localAddress: (name) => name === "app.test" ? 0x0a00_0001 : undefined,
    clock,
    onLimit: (limit) => reports.push(limit),
    onError: (error) => reports.push(error),
    ...options,
  });
  async function send(bytes) {
    const response = Promise.resolve(service.answerDatagram(bytes));
    bytes.fill(0xff); // The query was only lent.
    return decodeDns(await clock.runUntil(response, 4500));
  }
  async function ask(...fields) {
    const { responseCode, answers } = await send(query(...fields));
    return [responseCode, ...answers.map(({ data }) => data)];
  }
  return { service, clock, reports, busy, send, ask };
}

Deno.test("DnsService gives a stand-in, echoing the question's case", async () => {
  const { send, ask } = setUp();
  const response = await send(query("wWw.A.test"));
  assert.deepEqual(
    [response.id, response.isResponse, response.recursionAvailable, response.edns],
    [7, true, true, undefined],
  );
  assert.deepEqual(
    [response.questions[0].name, response.answers[0].name],
    Array(2).fill("wWw.A.test"),
  );
  assert.deepEqual(await ask("www.a.test"), [NoError, "198.18.0.1"]);
  assert.deepEqual(await ask("www.a.test", "MX"), [NoError]);
  assert.deepEqual(await ask("1.0.18.198.IN-ADDR.arpa", "PTR"), [NoError, "www.a.test"]);
  assert.deepEqual(await ask("2.0.18.198.in-addr.arpa", "PTR"), [NoSuchName]);
});

Deno.test("DnsService gives no stand-in to what is not a host name", async () => {
  const { ask } = setUp();
  for (
    const name of ["", "a b", "a/b.test", "a@b", "a\\.b", "a\\010", "\u212a", "127.0.0.1", "0x7f"]
  ) {
    assert.deepEqual(await ask(name), [NoSuchName], name);
  }
});

Deno.test("DnsService answers SERVFAIL and counts it when every name is in use", async () => {
  const { ask, reports, busy } = setUp();
  await ask("a");
  await ask("b");
  busy.all = true;
  assert.deepEqual([await ask("c"), reports], [[ServerFailure], ["maxNames"]]);
});

Deno.test("DnsService prefers local names, then the resolver, then stand-ins", async () => {
  const names = { "app.test": "10.9.9.9", "NAS.test.": "10.0.0.2" };
  const { ask } = setUp({ resolver: tableResolver(names) });
  assert.deepEqual(await ask("APP.test"), [NoError, "10.0.0.1"]);
  assert.deepEqual(await ask("nas.TEST"), [NoError, "10.0.0.2"]);
  assert.deepEqual(await ask("nas.test", "TXT"), [NoError]);
  assert.deepEqual(await ask("constructor"), [NoError, "198.18.0.1"]);
  const fixed = setUp({ resolver: tableResolver(names, fixedResolver("10.0.0.3")) });
  assert.deepEqual(await fixed.ask("other.test"), [NoError, "10.0.0.3"]);
});

Deno.test("DnsService never gives an IPv6 address, nor NXDOMAIN for one", async () => {
  const answers = [{ name: "a", type: "AAAA", ttl: 1, data: "2001:db8::1" }];
  for (const resolution of [{ answers }, { responseCode: NoSuchName, answers: [] }]) {
    assert.deepEqual(await setUp({ resolver: () => resolution }).ask("a", "AAAA"), [NoError]);
  }
  assert.deepEqual(await setUp({ resolver: () => ({ answers }) }).ask("a", 255), [NoError]);
});

Deno.test("DnsService turns each failure of a resolver into SERVFAIL and one report", async () => {
  let signal;
  const resolvers = [
    () => assert.fail("thrown"),
    () => Promise.reject(new Error("rejected")),
    () => ({ answers: [{ name: "a", type: "A", ttl: 1, data: "nonsense" }] }),
    () => ({}),
    (_, context) => (signal = context.signal, never()),
  ];
  for (const resolver of resolvers) {
    const { ask, reports, clock } = setUp({ resolver });
    assert.deepEqual([await ask("a"), reports.length, clock.pendingTimers], [
      [ServerFailure],
      1,
      0,
    ]);
  }
  assert.ok(signal.aborted);
});

Deno.test("DnsService refuses bad queries with the right code, and ignores responses", async () => {
  const { send, service } = setUp();
  const question = { name: "a", type: "A" };
  const opt = { name: "", type: 41, ttl: 0, data: new Uint8Array() };
  const cases = [
    [FormatError, query("a").subarray(0, -1)],
    [FormatError, query("a", "A", { questions: [] })],
    [FormatError, query("a", "A", { questions: [question, question] })],
    [FormatError, query("a", "A", { edns: edns(), additionals: [opt] })],
    [NotImplemented, query("a", "A", { opcode: 5 })],
    [NotImplemented, query("a", "A", { questions: [{ ...question, class: 3 }] })],
    [BadVersion, query("a", "A", { edns: edns({ version: 1 }) })],
  ];
  for (const [code, bytes] of cases) {
    const { id, responseCode, edns } = await send(bytes);
    assert.deepEqual([id, responseCode, edns?.version ?? 0], [7, code, 0]);
  }
  assert.equal(await service.answerDatagram(query("a", "A", { isResponse: true })), undefined);
  assert.equal(await service.answerDatagram(new Uint8Array(11)), undefined);
});

Deno.test("DnsService truncates at 512 bytes or the EDNS size, and not over TCP", async () => {
  const answers = Array(300).fill({ name: "a", type: "A", ttl: 1, data: "192.0.2.1" });
  const { service } = setUp({ resolver: () => ({ answers }) });
  for (const [udpSize, limit] of [[undefined, 512], [100, 512], [1232, 1232], [65_535, 4096]]) {
    const bytes = await service.answerDatagram(
      query("a", "A", { edns: udpSize && edns({ udpSize }) }),
    );
    assert.ok(bytes.length <= limit && bytes.length > limit - 16 && decodeDns(bytes).truncated);
  }
  assert.equal((await converseFully(service, [frameDns(query("a"))]))[0].answers.length, 300);
});

async function converseFully(service, chunks) {
  const { readable, writable } = new TransformStream();
  const memory = { demand() {}, release() {} };
  const served = service.serve({ readable: ReadableStream.from(chunks), writable }, memory);
  const [replies] = await Promise.all([Array.fromAsync(readable), served]);
  return new DnsDeframer().feed(concat(replies)).map((bytes) => decodeDns(bytes));
}

async function converse(service, chunks) {
  return (await converseFully(service, chunks)).map(({ answers }) => answers[0].name);
}

Deno.test("DnsService serves pipelined TCP queries, and fails on a stream cut short", async () => {
  const { service } = setUp();
  const stream = concat([frameDns(query("a")), frameDns(query("b"))]);
  assert.deepEqual(await converse(service, [stream]), ["a", "b"]);
  const bytewise = Array.from(stream, (byte) => Uint8Array.of(byte));
  assert.deepEqual(await converse(service, bytewise), ["a", "b"]);
  await assert.rejects(converse(service, bytewise.slice(0, -1)), { name: "DecodeError" });
});

Deno.test("DnsService leaves no timer or lookup when closed", async () => {
  const { service, clock, reports } = setUp({ resolver: never });
  const answer = service.answerDatagram(query("a"));
  service.close();
  assert.equal(await answer, undefined);
  assert.deepEqual([clock.pendingTimers, reports], [0, []]);
});

Deno.test("DnsService answers at once unless a resolver must be waited for", async () => {
  const signals = [];
  const resolver = tableResolver({ "known.test": "10.0.0.2" }, (_, { signal }) => {
    signals.push(signal);
    return never();
  });
  const { service, clock, reports } = setUp({ resolver });
  assert.equal(decodeDns(service.answerDatagram(query("known.test"))).answers[0].data, "10.0.0.2");

  const asking = new AbortController();
  const slow = service.answerDatagram(query("slow.test"), { signal: asking.signal });
  asking.abort();
  assert.equal(await slow, undefined);
  assert.deepEqual([signals[0].aborted, clock.pendingTimers, reports], [true, 0, []]);
});

Deno.test("DnsService answers a quick TCP query before a slow one, and bounds those under way", async () => {
  let asked = 0;
  const resolver = ({ name }) => name === "slow" ? (asked++, never()) : undefined;
  const { service, clock } = setUp({ resolver });
  const names = ["slow", "quick", ...Array(30).fill("slow")];
  const { readable, writable } = new TransformStream();
  const chunks = ReadableStream.from(names.map((name) => frameDns(query(name))));
  const served = service.serve({ readable: chunks, writable }, { demand() {}, release() {} });
  const replies = Array.fromAsync(
    readable,
    (bytes) => decodeDns(bytes.subarray(2)).questions[0].name,
  );
  await clock.advance(1);
  assert.equal(asked, 16);
  await clock.runUntil(served);
  assert.deepEqual(await replies, ["quick", ...Array(31).fill("slow")]);
});

Deno.test("DnsService asks the resolver for no name that the upstream refuses or wants by name", async () => {
  const [asked, refusals] = [[], []];
  const { ask } = setUp({
    resolver: ({ name, type }) => (asked.push(`${type} ${name}`), { answers: [] }),
    upstream: {
      judgeName: (name) => name === "a.test" ? { needsStandIn: true } : { refusedBy: "only" },
    },
    onRefusal: (refusal) => refusals.push(refusal),
  });
  assert.deepEqual(await ask("A.test"), [NoError, "198.18.0.1"]);
  assert.deepEqual(await ask("a.test", "MX"), [NoError]);
  assert.deepEqual(await ask("secret.b.test", "TXT"), [NoSuchName]);
  assert.deepEqual(await ask("app.test"), [NoError, "10.0.0.1"]);
  assert.deepEqual(asked, ["MX a.test"]);
  assert.deepEqual(refusals, [{ hostname: "secret.b.test", protocol: "dns", rule: "only" }]);
});

Deno.test("tableResolver refuses what would pass for an empty table", () => {
  for (const names of [null, new Map([["a.test", "10.0.0.1"]]), [["a.test", "10.0.0.1"]]]) {
    assert.throws(() => tableResolver(names), /TypeError: names must be a plain object/);
  }
});

Deno.test("DnsService lends the resolver for a name that a list keeps on a stand-in", async () => {
  const upstream = { judgeName: (name) => ({ needsStandIn: name !== "unlisted.test" }) };
  const known = { "db.test": "203.0.113.9", "unlisted.test": "203.0.113.8" };
  const others = ({ name }) =>
    ({
      "gone.test": { responseCode: NoSuchName, answers: [] },
      "slow.test": never(),
      "alias.test": Promise.resolve({
        answers: [
          { name: "alias.test", type: "CNAME", data: "Real.test." },
          { name: "other.test", type: "A", data: "203.0.113.1" },
          { name: "real.test", type: "A", data: "203.0.113.2" },
        ],
      }),
    })[name];
  const { service, clock, ask } = setUp({ upstream, resolver: tableResolver(known, others) });
  const lookUp = (name) => clock.runUntil(service.lookUp(name));
  assert.deepEqual(await ask("db.test"), [NoError, "198.18.0.1"]);
  assert.deepEqual(await lookUp("DB.test."), ["203.0.113.9"]);
  assert.deepEqual(await lookUp("alias.test"), ["203.0.113.2"]);
  for (const name of ["unlisted.test", "left.test"]) assert.equal(await lookUp(name), undefined);
  await assert.rejects(lookUp("gone.test"), { code: "unreachable", message: /no such name/ });
  await assert.rejects(lookUp("slow.test"), { code: "timeout" });
  assert.equal(await setUp({ upstream }).service.lookUp("db.test"), undefined);
});

Deno.test("DnsService answers ANY with the address, and PTR only for an address", async () => {
  const { ask } = setUp({ resolver: tableResolver({ "six.test": "2001:db8::1" }) });
  assert.deepEqual(await ask("app.test", 255), [NoError, "10.0.0.1"]);
  assert.deepEqual(await ask("six.test"), [NoError]);
  assert.deepEqual(await ask("18.198.in-addr.arpa", "PTR"), [NoSuchName]);
});

Deno.test("DnsService charges a TCP query until its answer is written", async () => {
  const answer = Promise.withResolvers();
  const { service, clock } = setUp({ resolver: () => answer.promise });
  const [input, output, memory] = [new TransformStream(), new TransformStream(), new Account()];
  service.serve({ readable: input.readable, writable: output.writable }, memory);
  const usedAfter = async (step) => (step, await clock.advance(0), memory.used);
  const idle = await usedAfter();
  const waiting = await usedAfter(input.writable.getWriter().write(frameDns(query("a.test"))));
  const unread = await usedAfter(answer.resolve());
  const done = await usedAfter(output.readable.getReader().read());
  assert.ok(0 < idle && idle < waiting && waiting < unread, `${idle}, ${waiting}, ${unread}`);
  assert.equal(done, idle);
});

Deno.test("a closed DnsService answers nothing, and asks its resolver nothing", async () => {
  const upstream = { judgeName: () => ({ needsStandIn: true }) };
  const { service } = setUp({ resolver: () => assert.fail("asked"), upstream });
  service.close();
  assert.equal(service.answerDatagram(query("app.test")), undefined);
  assert.equal(await service.lookUp("a.test"), undefined);
});

Deno.test("with DNS64, DnsService lends an upstream the AAAA records of a name without A", async () => {
  const upstream = { judgeName: () => ({ needsStandIn: true }) };
  const resolver = fixedResolver("2001:db8::1");
  const { service } = setUp({ resolver, upstream, dns64: (question, find) => find(question) });
  assert.deepEqual(await service.lookUp("a.test"), ["2001:db8::1"]);
});
