import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import {
  HttpError,
  RequestParser,
  RequestWriter,
  ResponseParser,
  ResponseWriter,
} from "../../http/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { seededRandom } from "../../stack/testing/random.ts";
import { createAuthority } from "../../tls/mod.ts";
import { checkProperty, FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";
import { parseAll, RawHttp, toBytes, toText } from "../support/http.ts";
import { dial } from "../support/http_upstream.ts";

const FRAMINGS = [
  "\r\n",
  "Content-Length: 5\r\n\r\nhello",
  "content-length:\t012 \r\nA: b\r\n\r\n2\r\nab\r\n0\r\n\r\n",
  'Transfer-Encoding: chunked\r\n\r\n3;a="b"\r\nabc\r\nA\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n',
  "Transfer-Encoding: gzip, Chunked\r\n\r\n1\r\n\n\r\n0\r\n\r\n",
  "Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
];

/** A few messages in a row, usually damaged. */
function sample(random, isRequest) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const text = [0, 1, 2].map((n) => {
    const line = isRequest ? `POST /${n} HTTP/1.1` : `HTTP/1.1 ${pick([100, 200, 200, 304])} OK`;
    return `${line}\r\nHost: a.test\r\n${pick(FRAMINGS)}`;
  }).join("");
  return random() < 0.1 ? toBytes(text) : mutate(toBytes(text), random);
}

function cutsOf(input, random) {
  const chance = random() < 0.3 ? 1 : random() / 4;
  return [...input.keys()].filter(() => random() < chance);
}

Deno.test("what the writers write, the parsers read back", () => {
  const token = fc.stringMatching(/^x[\w!#$%&'*+.^`|~-]{0,12}$/);
  const text = fc.stringMatching(/^([!-~\x80-\xff]([\t -~\x80-\xff]{0,40}[!-~\x80-\xff])?)?$/);
  const fields = fc.array(fc.tuple(token, text), { maxLength: 5 });
  const pieces = fc.array(fc.uint8Array({ maxLength: 300 }), { maxLength: 4 });
  checkProperty(fc.property(
    token,
    fields,
    pieces,
    fields,
    fc.boolean(),
    (method, headers, body, trailers, isChunked) => {
      const whole = body.map(toText).join("");
      for (
        const [writer, parser] of [
          [new RequestWriter({ method, target: "/", headers }), new RequestParser()],
          [new ResponseWriter({ status: 200, headers }), new ResponseParser()],
        ]
      ) {
        const head = writer.head(isChunked ? undefined : whole.length);
        const parts = [head, ...body.map((piece) => writer.data(piece)), writer.end(trailers)];
        const { messages, error } = parseAll(parser, parts.map(toText).join(""), [], true);
        assert.deepEqual(
          [error, messages.map((m) => [m.headers.slice(0, -1), m.body, m.trailers])],
          [undefined, [[headers, whole, isChunked ? trailers : []]]],
        );
      }
    },
  ));
});

Deno.test("damaged input gives the same events for any split, and only HttpError", () => {
  const random = seededRandom(FUZZ_SEED);
  for (let run = 0; run < 3000 * FUZZ_SCALE; run++) {
    const Parser = run % 2 ? RequestParser : ResponseParser;
    const input = sample(random, Parser === RequestParser);
    const options = { maxHeadSize: random() < 0.2 ? 1 + Math.floor(random() * 80) : undefined };
    const [whole, split] = [[], cutsOf(input, random)].map((cuts) => {
      const { messages, error } = parseAll(new Parser(options), input, cuts, true);
      assert(error === undefined || error instanceof HttpError, error);
      return [messages, error?.message, error?.status];
    });
    assert.deepEqual(split, whole, JSON.stringify(toText(input)));
  }
});

Deno.test("where Node's parser also accepts, each message ends at the same place", () => {
  const random = seededRandom(FUZZ_SEED);
  for (let batch = 0; batch < FUZZ_SCALE; batch++) {
    const inputs = Array.from({ length: 2000 }, () => toText(sample(random, true)));
    const script = fileURLToPath(new URL("../support/node_framing.mjs", import.meta.url));
    const options = { input: JSON.stringify(inputs), encoding: "utf8", maxBuffer: 1 << 26 };
    const { stdout, stderr } = spawnSync("node", [script], options);
    assert(stdout, stderr);
    let compared = 0;
    JSON.parse(stdout).forEach((theirs, run) => {
      const { messages, error } = parseAll(new RequestParser(), inputs[run]);
      for (const [n, { target, body, trailers }] of messages.entries()) {
        // A message that only one parser ended is a refusal, unless Node went on to another.
        if (!theirs[n]?.ended || (!trailers && error)) break;
        assert.deepEqual(
          { target, body, ended: !!trailers },
          theirs[n],
          JSON.stringify(inputs[run]),
        );
        compared++;
      }
    });
    assert(compared > 1000, `Only ${compared} messages were compared`);
  }
});

Deno.test("endless and pathological input is refused or read, at any size", () => {
  // Quadratic work on these sizes would take minutes, and so hang the test.
  const size = 1 << 19;
  const chunked = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
  for (
    const [Parser, start, repeated, end, status] of [
      [RequestParser, "", "A", "\r\n", 400],
      [RequestParser, "GET", " ", "\0\r\n", 400],
      [RequestParser, "GET / HTTP/1.1\r\n", "A: b\r\n", "\r\n"],
      [RequestParser, "GET / HTTP/1.1\r\nA: a", " ", "\0\r\n", 400],
      [RequestParser, "GET / HTTP/1.1\r\nContent-Length: 1", " ", "x\r\n\r\n", 400],
      [RequestParser, chunked + "1", ";a=b", ";\r\n", 400],
      [RequestParser, chunked + "1;a", " ", "\r\n", 400],
      [RequestParser, chunked + '1;a="', "\\a", "\r\n", 400],
      [RequestParser, chunked, "1\r\na\r\n", "0\r\n\r\n"],
      [ResponseParser, "HTTP/1.1 200 OK\r\nA: b\r\n", " c\r\n", "\r\n"],
    ]
  ) {
    const input = toBytes(start + repeated.repeat(size / repeated.length) + end);
    const cuts = Array.from({ length: size / 16 }, (_, n) => n * 16);
    const { error } = parseAll(new Parser({ maxHeadSize: 2 * size }), input, cuts);
    assert.equal(error?.status ?? error, status, start + repeated);
  }
});

Deno.test("the fetch upstream answers damaged input with whole responses, and keeps nothing", async () => {
  const random = seededRandom(FUZZ_SEED);
  const clock = new FakeClock();
  let used = 0;
  const memory = { reserve: (size) => (used += size, true), release: (size) => used -= size };
  const upstream = fetchUpstream({ clock, fetch: (_, { body }) => new Response(body) });
  for (let run = 0; run < 500 * FUZZ_SCALE; run++) {
    const input = sample(random, true);
    const wire = new RawHttp(await upstream.connect({ hostname: "a.test", port: 80 }, { memory }));
    [...cutsOf(input, random), input.length].reduce((from, to) => {
      wire.send(input.subarray(from, to));
      return to;
    }, 0);
    wire.writer.close();
    const { messages, error } = parseAll(new ResponseParser(), await wire.rest(), [], true);
    const context = JSON.stringify([toText(input), wire.text]);
    assert(!error && messages.every(({ status }) => status !== 500 && status !== 502), context);
    assert.deepEqual([used, clock.pendingTimers], [0, 0], context);
  }
});

Deno.test("wherever a reset falls, the uploads that were whole are fetched, and no others", async () => {
  const random = seededRandom(FUZZ_SEED);
  const below = (limit) => Math.floor(random() * limit);
  const authority = await createAuthority();
  for (let run = 0; run < 100 * FUZZ_SCALE; run++) {
    const fetched = [];
    const { wire, clock, memory } = await dial((_, { body }) => {
      if (body) fetched.push(body.length);
      return new Response("x".repeat(below(50_000)));
    }, { authority });
    if (below(2)) await wire.send("CONNECT a.test:80 HTTP/1.1\r\n\r\n").response("CONNECT");
    // Each upload's size, and where in the input it ends.
    const uploads = [];
    let input = "";
    for (let n = 0; n < 4; n++) {
      const size = below(3) && 1 + below(9000);
      input += `${
        size ? "PUT" : "GET"
      } / HTTP/1.1\r\nHost: a.test\r\nContent-Length: ${size}\r\n\r\n`;
      input += "x".repeat(size);
      if (size) uploads.push({ size, end: input.length });
    }
    const sent = toBytes(input.slice(0, below(input.length * 1.5)));
    let from = 0;
    for (const to of [below(sent.length), sent.length]) {
      await wire.writer.write(sent.subarray(from, to));
      for (let turns = below(60); turns > 0; turns--) await undefined;
      from = to;
    }
    await (below(2) ? wire.reset() : wire.writer.abort());
    await clock.advance(2000);
    const whole = uploads.filter(({ end }) => end <= sent.length).map(({ size }) => size);
    assert.deepEqual([fetched, memory.used, clock.pendingTimers], [whole, 0, 0], `run ${run}`);
  }
});
