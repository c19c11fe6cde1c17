import assert from "node:assert/strict";
import { setImmediate as settle } from "node:timers/promises";
import { concat } from "../../internal/bytes.ts";
import { createGateway, createHost } from "../../stack/mod.ts";
import { FakeClock, seededRandom } from "../../stack/testing/mod.ts";
import { qemuLink } from "./mod.ts";

const frameOf = (length) => new Uint8Array(length).map((_, at) => at * 7 + length);
const prefixOf = (length) => Uint8Array.of(length >> 24, length >> 16, length >> 8, length);
const streamOf = (frames) => concat(frames.flatMap((frame) => [prefixOf(frame.length), frame]));

/** A link whose peer is the test. Writes wait while `peer.gate` does. */
function openLink() {
  const peer = { frames: [], chunks: [], closings: [], readies: 0 };
  const readable = new ReadableStream({
    start: (controller) => void (peer.input = controller),
    cancel: () => void (peer.isCancelled = true),
  });
  const writable = new WritableStream({
    write: (chunk) => (peer.chunks.push(chunk), peer.gate),
    close: () => void (peer.isEnded = true),
    abort: (reason) => void (peer.abortReason = reason),
  });
  const link = qemuLink({ readable, writable });
  link.open({
    receive: (frame) => peer.frames.push(frame.slice()),
    ready: () => peer.readies++,
    closed: (error) => peer.closings.push(error),
  });
  return { link, peer };
}

Deno.test("qemuLink finds every frame, wherever the chunks are cut", async () => {
  const frames = [14, 60, 1514, 65_553, 15, 9014, 14].map(frameOf);
  const stream = streamOf(frames);
  const random = seededRandom(1);
  for (const maxChunk of [1, 3, 7, 100, 5000, 1 << 20]) {
    const { peer } = openLink();
    for (let at = 0; at < stream.length;) {
      const length = Math.floor(random() * (maxChunk + 1));
      peer.input.enqueue(stream.subarray(at, at += length));
      if (at % 500 === 0) await settle();
    }
    peer.input.close();
    await settle();
    assert.deepEqual(peer.frames, frames);
    assert.deepEqual(peer.closings, [undefined]);
    assert.ok(peer.isEnded);
  }
});

Deno.test("qemuLink drops runts, however they are cut, and goes on", async () => {
  const stream = streamOf([0, 13, 60, 1, 0, 14].map(frameOf));
  for (const chunks of [[stream], Array.from(stream, (byte) => Uint8Array.of(byte))]) {
    const { peer } = openLink();
    for (const chunk of chunks) peer.input.enqueue(chunk);
    peer.input.close();
    await settle();
    assert.deepEqual(peer.closings, [undefined]);
    assert.deepEqual(peer.frames, [60, 14].map(frameOf));
  }
});

Deno.test("qemuLink closes at a length that cannot be a frame's, after the frames before it", async () => {
  for (const length of [65_554, 0x504f5354, 0xffff_ffff]) {
    const { link, peer } = openLink();
    peer.input.enqueue(concat([streamOf([frameOf(60)]), prefixOf(length)]));
    await settle();
    assert.equal(peer.frames.length, 1);
    assert.deepEqual(peer.closings.map(String), [
      `DecodeError: Cannot decode QEMU's stream: bad frame length: ${length}`,
    ]);
    assert.ok(peer.isCancelled);
    assert.equal(peer.abortReason, peer.closings[0]);
    assert.equal(link.send(frameOf(60)), false);
  }
});

Deno.test("qemuLink takes a cut in mid-frame, or a failed stream, for an error", async () => {
  for (const length of [1, 4, 63]) {
    const { peer } = openLink();
    peer.input.enqueue(streamOf([frameOf(60)]).subarray(0, length));
    peer.input.close();
    await settle();
    assert.deepEqual(peer.frames, []);
    assert.match(
      peer.closings.join(),
      new RegExp(`^DecodeError.*cut ${length} bytes into a frame`),
    );
  }
  const error = new Error("broken");
  const [reading, writing] = [openLink(), openLink()];
  reading.peer.input.error(error);
  writing.peer.gate = { then: (_, reject) => reject(error) };
  writing.link.send(frameOf(60));
  await settle();
  assert.deepEqual([reading.peer.closings, writing.peer.closings], [[error], [error]]);
});

Deno.test("qemuLink writes a burst as one chunk, of copies, and ends after what it took", async () => {
  const { link, peer } = openLink();
  const frames = [60, 1514, 100].map(frameOf);
  for (const frame of frames) {
    const lent = frame.slice();
    assert.ok(link.send(lent));
    lent.fill(0);
  }
  await settle();
  link.send(frames[0]);
  link.close();
  await settle();
  assert.deepEqual(peer.chunks, [streamOf(frames), streamOf([frames[0]])]);
  assert.deepEqual([peer.isEnded, peer.isCancelled, peer.closings], [true, true, []]);
});

Deno.test("qemuLink holds little for a peer that does not read, and then loses nothing", async () => {
  const { link, peer } = openLink();
  const gate = Promise.withResolvers();
  peer.gate = gate.promise;
  const taken = [];
  for (let round = 0; round < 5; round++) {
    for (let frame; link.send(frame = frameOf(1000 + taken.length));) taken.push(frame);
    await settle();
  }
  assert.ok(streamOf(taken).length < 140_000);
  const readies = peer.readies;
  gate.resolve();
  await settle();
  assert.equal(peer.readies, readies + 1);
  assert.deepEqual(concat(peer.chunks), streamOf(taken));
});

Deno.test("an idle connection outlasts a day's stop of its machine", async () => {
  const [clock, guestClock] = [new FakeClock(), new FakeClock()];
  const upstream = { connect: () => Promise.resolve(new TransformStream()) };
  using gateway = createGateway({ clock, upstream });
  using guest = createHost({ clock: guestClock });
  // A stopped machine reads nothing, but its socket goes on taking frames.
  let running = Promise.resolve();
  const transform = (chunk, output) => running.then(() => output.enqueue(chunk));
  const [up, down] = [new TransformStream(), new TransformStream({ transform })];
  const socket = new TransformStream({}, {}, { highWaterMark: Infinity });
  socket.readable.pipeTo(down.writable).catch(() => {});
  gateway.attach(qemuLink({ readable: up.readable, writable: socket.writable }));
  guest.attach(qemuLink({ readable: down.readable, writable: up.writable }));
  await guest.requestLease();
  const { readable, writable } = await guest.connect({ hostname: "203.0.113.1", port: 22 });
  await settle();

  const resumed = Promise.withResolvers();
  running = resumed.promise;
  await clock.advance(24 * 3_600_000);
  resumed.resolve();
  await writable.getWriter().write(Uint8Array.of(7));
  assert.deepEqual((await readable.getReader().read()).value, Uint8Array.of(7));
});

Deno.test("qemuLink names a caller's mistake", async () => {
  for (const transport of [undefined, "ws://a.test/", { readable: true, writable: true }]) {
    assert.throws(() => qemuLink(transport), { name: "TypeError", message: /^transport must be/ });
  }
  const { link, peer } = openLink();
  assert.throws(() => link.send(frameOf(65_554)), {
    name: "RangeError",
    message: /frame's length/,
  });
  peer.input.enqueue("text");
  await settle();
  assert.match(peer.closings.join(), /^TypeError: A chunk of QEMU's stream must be/);
});

Deno.test("qemuLink carries a download over a WebSocket, and ends with it", async () => {
  const body = frameOf(3 << 20);
  using gateway = createGateway();
  gateway.serve({}, () => new Response(body));
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    gateway.attach(qemuLink(socket));
    return response;
  });
  const guest = createHost();
  const socket = new WebSocket(`ws://127.0.0.1:${server.addr.port}/`);
  guest.attach(qemuLink(socket));
  await guest.requestLease();
  const response = await guest.fetch("http://192.168.86.1/");
  assert.deepEqual(await response.bytes(), body);
  const ends = Promise.all([
    new Promise((resolve) => gateway.on("detach", resolve)),
    new Promise((resolve) => socket.addEventListener("close", resolve)),
  ]);
  guest.close();
  await ends;
});
