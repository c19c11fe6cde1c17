// Two whole stacks talk through their public sockets over a faulty cable, on a fake clock.
// Everything follows from one seed.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { NetworkError } from "../../internal/errors.ts";
import { createGateway } from "../../stack/gateway/gateway.ts";
import { createHost } from "../../stack/host/host.ts";
import { createFaultyCable, FakeClock, seededRandom } from "../../stack/testing/mod.ts";
import { withFewBuffers, withholding } from "./small_guest.ts";

const NEAR = "192.168.86.100";
const FAR = "192.168.86.1";
const OUTSIDE = "203.0.113.1";
const DAY_MS = 86_400_000;
/** Each stream is a different slice of this, so no byte can pass for another. */
const noise = seededRandom(0);
const BYTES = Uint8Array.from({ length: 1 << 18 }, () => noise() * 256);

function createDice(seed) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  return {
    below,
    upTo: (limit) => random() * limit,
    chance: (probability) => random() < probability,
    pick: (...choices) => choices[below(choices.length)],
    /** From 1 to `limit`, each order of magnitude as likely as the next. */
    scaled: (limit) => Math.ceil(limit ** random()),
  };
}

/** A mild run has no abort and only faults that TCP must ride out, so it may not fail. */
export function planRun(seed) {
  const dice = createDice(seed);
  const { below, upTo, chance, pick, scaled } = dice;
  const isMild = chance(0.4);
  const sometimes = (mild, harsh) => chance(0.7) ? upTo(isMild ? mild : harsh) : 0;
  const delayMs = pick(0, 1, 10, 50, 300);
  const faults = {
    seed: below(2 ** 32),
    drop: sometimes(0.03, 0.3),
    corrupt: sometimes(0.01, 0.05),
    duplicate: sometimes(0.2, 0.3),
    reorder: sometimes(0.2, 0.5),
    delayMs,
    maxFrames: pick(8, 4096),
    blackouts: Array.from({ length: pick(0, 0, 1, isMild ? 1 : 3) }, () => {
      const start = upTo(40 * (delayMs + 1));
      return [start, start + (isMild ? scaled(5000) : pick(scaled(60_000), upTo(900_000)))];
    }),
  };
  const planStack = () => ({
    mtu: pick(576, 1500, 1500, 9000),
    firstSequence: pick(2 ** 32 - scaled(20_000), 2 ** 31 - scaled(20_000), below(2 ** 32)),
    tcp: {
      maxReceiveBufferSize: pick(scaled(3000), 4096, 16_384, 70_000, 512 * 1024),
      maxSendBufferSize: pick(scaled(3000), 8192, 512 * 1024, 512 * 1024),
      maxOutOfOrderSegments: pick(2, 512, 512),
      // Keep-alive must clear up after a lost RST, but it would also hide a stall.
      keepAliveMs: isMild ? pick(Infinity, Infinity, 60_000) : 60_000,
    },
  });
  const stacks = [planStack(), planStack()];
  const planSide = (from, to, mayWait) => {
    const perFrame = Math.min(from.tcp.maxSendBufferSize, to.tcp.maxReceiveBufferSize, 1000);
    const size = chance(0.1) ? 0 : below(perFrame * (chance(0.05) ? 250 : 40));
    return {
      seed: below(2 ** 32),
      offset: below(BYTES.length - size),
      size,
      maxStallMs: pick(0, 50, 3000, 200_000),
      writesAfterReading: mayWait && chance(0.4),
      abort: !isMild && chance(0.15)
        ? { how: pick("socket", "reader", "writer", "close"), afterMs: scaled(30 * (delayMs + 5)) }
        : undefined,
    };
  };
  const connections = Array.from({ length: pick(1, 1, 1, 2, 3) }, () => {
    const waiter = below(2);
    return {
      startMs: pick(0, 0, upTo(10 * delayMs)),
      dialMs: pick(0, 0, scaled(5000)),
      isRefused: !isMild && chance(0.03),
      client: planSide(stacks[0], stacks[1], waiter === 0),
      server: planSide(stacks[1], stacks[0], waiter === 1),
    };
  });
  const withheldOptions = ["sackPermitted", "windowScale", "mss"].filter(() => chance(0.2));
  const hasGateway = chance(0.3);
  const burstMs = pick(0, 0, 1, 15);
  const smallGuest = chance(0.15) && { buffers: 3 + below(20), frameMs: pick(0.1, 1, 30) };
  if (smallGuest) {
    withheldOptions.push("sackPermitted", "windowScale");
    stacks[0].tcp.maxOutOfOrderSegments = pick(0, 0, 2);
  }
  // Room for every connection, and little for its buffers.
  if (chance(0.15)) stacks[0].limits = { maxMemorySize: 200_000 };
  return { isMild, hasGateway, burstMs, smallGuest, withheldOptions, faults, stacks, connections };
}

const bytesOf = ({ offset, size }) => BYTES.subarray(offset, offset + size);
const sleep = (clock, delayMs) => new Promise((resolve) => clock.schedule(delayMs, resolve));

/** Plays one end of a connection, checking each byte read. Gives each direction's error, if any. */
async function play(clock, socket, own, peer) {
  const dice = createDice(own.seed);
  const stall = () => own.maxStallMs && dice.chance(0.2) && sleep(clock, dice.upTo(own.maxStallMs));
  const reader = socket.readable.getReader();
  const writer = socket.writable.getWriter();
  const reason = new NetworkError("closed", "Aborted as planned");
  let aborted = false;
  let hasWritten = false;
  const cancelAbort = own.abort && clock.schedule(own.abort.afterMs, () => {
    aborted = true;
    const { how } = own.abort;
    if (how === "reader") reader.cancel(reason).catch(() => {});
    else if (how === "writer") writer.abort(reason).catch(() => {});
    // Closing early would make a short stream end cleanly, and rightly so.
    else if (how === "close" && hasWritten && socket.close) socket.close();
    else socket.abort(reason);
  });

  async function read() {
    const expected = bytesOf(peer);
    let at = 0;
    for (let result; await stall(), !(result = await reader.read()).done;) {
      const wanted = expected.subarray(at, at += result.value.length);
      assert.ok(Buffer.compare(result.value, wanted) === 0, `wrong bytes before offset ${at}`);
      result.value.fill(0); // it is the reader's to keep
    }
    if (aborted && at < expected.length && own.abort.how === "reader") throw reason;
    assert.equal(at, expected.length, "a cut stream ended cleanly");
  }

  async function write() {
    if (own.writesAfterReading) await reading;
    const bytes = bytesOf(own);
    for (let at = 0; at < bytes.length;) {
      await stall();
      const length = dice.pick(dice.scaled(bytes.length), dice.below(bytes.length + 1));
      const chunk = bytes.slice(at, at += length);
      await writer.write(chunk);
      chunk.fill(0); // it may be reused now
    }
    hasWritten = true;
    await stall();
    await writer.close();
  }

  const errorOf = (work) =>
    work.then(() => undefined, (error) => {
      // Streams answer a call on one that has already failed with a TypeError of their own.
      if (error instanceof NetworkError || /errored|closed/i.test(error.message)) return error;
      throw error;
    });
  const reading = errorOf(read());
  const [readError, writeError] = await Promise.all([reading, errorOf(write())]);
  cancelAbort?.();
  return { readError, writeError, aborted };
}

/** The two ends of a connection that never leaves memory. */
function createPipe() {
  const controllers = [];
  const abort = (reason) => controllers.forEach((controller) => controller.error(reason));
  const [there, back] = [0, 1].map(() =>
    new TransformStream({
      start: (controller) => void controllers.push(controller),
      transform: (chunk, controller) => controller.enqueue(chunk.slice()),
    })
  );
  return [
    { readable: back.readable, writable: there.writable, abort },
    { readable: there.readable, writable: back.writable, abort },
  ];
}

/** A clock whose timers fire together, as a real link hands over many frames in one turn. */
function inBursts(clock, periodMs) {
  const bursts = new Map();
  function schedule(delayMs, callback) {
    const at = (Math.floor((clock.now() + delayMs) / periodMs) + 1) * periodMs;
    const burst = bursts.get(at) ?? new Set();
    if (!bursts.has(at)) {
      clock.schedule(at - clock.now(), () => {
        bursts.delete(at);
        for (const callback of burst) callback();
      });
    }
    bursts.set(at, burst.add(callback));
    return () => burst.delete(callback);
  }
  return { now: () => clock.now(), schedule };
}

async function run(plan) {
  const { isMild, hasGateway, burstMs, smallGuest, withheldOptions, faults, stacks, connections } =
    plan;
  const clock = new FakeClock();
  const [nearOptions, farOptions] = stacks.map(({ mtu, tcp, limits, firstSequence }) => {
    // No two are alike, or late copies of a handshake would open a second connection.
    let opened = 0;
    const initialSequence = () => (firstSequence + 300_000 * opened++) >>> 0;
    return { clock, mtu, limits, tcp: { ...tcp, initialSequence } };
  });
  // A connection's port is its place in the plan.
  const servers = [];
  const serve = (socket, port) => {
    const { server, client } = connections[port - 1];
    assert.equal(servers[port - 1], undefined, "one connection was accepted twice");
    (servers[port - 1] = play(clock, socket, server, client)).catch(() => {});
  };
  const upstream = {
    async connect({ port }) {
      const { dialMs, isRefused } = connections[port - 1];
      await sleep(clock, dialMs);
      // A late copy of a SYN dials again, after the first connection is over.
      if (isRefused || servers[port - 1]) throw new NetworkError("refused", "Refused as planned");
      const [ours, theirs] = createPipe();
      serve(theirs, port);
      return ours;
    },
  };
  const near = createHost({ ...nearOptions, address: NEAR, router: FAR });
  const far = hasGateway
    ? createGateway({ ...farOptions, upstream })
    : createHost({ ...farOptions, address: FAR });
  const reported = [];
  const timedOutPorts = new Set();
  near.on(
    "close",
    (info) => info.error?.code === "timeout" && timedOutPorts.add(info.remoteAddress.port),
  );
  far.on(
    "close",
    (info) => info.error?.code === "timeout" && timedOutPorts.add(info.localAddress.port),
  );
  const cableClock = burstMs ? inBursts(clock, burstMs) : clock;
  createFaultyCable({ ...faults, clock: cableClock }).forEach((link, index) => {
    const stack = [near, far][index];
    if (smallGuest && stack === near) link = withFewBuffers(link, clock, smallGuest);
    stack.on("error", (error) => reported.push(error));
    stack.attach(withholding(withheldOptions, link));
  });

  async function dial(port, attempts = 3) {
    try {
      return await near.connect({ hostname: hasGateway ? OUTSIDE : FAR, port });
    } catch (error) {
      // ARP gives up within seconds, so even a mild blackout can outlast it.
      if (error.code === "unreachable" && attempts > 1) return dial(port, attempts - 1);
      throw error;
    }
  }
  const clients = connections.map(async ({ startMs, isRefused, client, server }, index) => {
    const port = index + 1;
    if (!hasGateway && !isRefused) {
      far.listen({ port }).accept().then((s) => serve(s, port), () => {});
    }
    await sleep(clock, startMs);
    return dial(port).then((socket) => play(clock, socket, client, server), (connectError) => {
      assert.ok(connectError instanceof NetworkError, connectError);
      return { connectError };
    });
  });

  const clientResults = await clock.runUntil(Promise.all(clients), 7 * DAY_MS);
  await clock.advance(DAY_MS);
  const serverResults = await clock.runUntil(Promise.all(servers), 0);
  assert.deepEqual(reported, []);
  assert.equal(clock.pendingTimers, 0, "a timer remains");
  const totals = { frames: 0, retransmissions: 0, timeouts: 0 };
  for (const stack of [near, far]) {
    const stats = stack.stats();
    assert.deepEqual(stack.connections(), [], "a connection remains");
    assert.equal(stats.memoryUsed, 0, "a buffer remains");
    totals.frames += stats.framesSent;
    totals.retransmissions += stats.retransmissions;
    totals.timeouts += stats.timeouts;
    stack.close();
  }
  const outcomes = clientResults.map((client, index) => {
    const outcome = judge(client, serverResults[index], hasGateway, timedOutPorts.has(index + 1));
    if (isMild) assert.equal(outcome, "complete", `a mild run ended as "${outcome}"`);
    return outcome;
  });
  return { outcomes, ...totals };
}

function judge(client, server, hasGateway, timedOut) {
  if (client.connectError) return `never opened: ${client.connectError.code}`;
  if (!server) return "never accepted";
  for (const [from, to] of hasGateway ? [] : [[client, server], [server, client]]) {
    const isLost = !from.writeError && to.readError && !to.aborted;
    assert.ok(!isLost, "a stream was acknowledged to its end, but could not be read");
  }
  const errors = [client, server].flatMap((end) => end.readError ?? end.writeError ?? []);
  if (errors.length === 0) return "complete";
  if (client.aborted || server.aborted) return "aborted";
  // Both ends read everything, but the last ACK was lost for longer than TIME-WAIT lasts.
  if (!client.readError && !server.readError) return "complete but unconfirmed";
  assert.ok(timedOut, `failed for no reason: ${errors}`);
  return "timed out";
}

/** Runs `count` seeds from `first` on, and counts what happened. A failure names its seed. */
export async function simulate(count, first = 1) {
  const counts = {
    runs: 0,
    mildRuns: 0,
    gatewayRuns: 0,
    smallGuestRuns: 0,
    frames: 0,
    retransmissions: 0,
    timeouts: 0,
  };
  const outcomes = {};
  for (let seed = first; seed < first + count; seed++) {
    const plan = planRun(seed);
    const result = await run(plan).catch((cause) => {
      const hint = `repeat it with: deno task simulate 1 ${seed}`;
      throw new Error(`Seed ${seed} failed (${hint}): ${cause.message}`, { cause });
    });
    counts.runs++;
    counts.mildRuns += plan.isMild;
    counts.smallGuestRuns += !!plan.smallGuest;
    counts.gatewayRuns += plan.hasGateway;
    for (const name of ["frames", "retransmissions", "timeouts"]) counts[name] += result[name];
    for (const outcome of result.outcomes) outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  }
  return { ...counts, outcomes };
}
