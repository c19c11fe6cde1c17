import assert from "node:assert/strict";
import { createCable, createGateway, createHost } from "../../mod.ts";
import { FakeClock } from "../../stack/testing/mod.ts";
import { FakeV86 } from "../../tests/support/fake_v86.ts";
import { joinLinks, messagePortLink } from "./mod.ts";
import { v86Link } from "../v86/mod.ts";

/** Two ports that, like workers, lose a message if nobody listens. */
function ports(clock) {
  const ends = [new EventTarget(), new EventTarget()];
  return ends.map((end, side) =>
    Object.assign(end, {
      postMessage(message) {
        const event = new MessageEvent("message", { data: structuredClone(message) });
        clock.schedule(0, () => ends[1 - side].dispatchEvent(event));
      },
      close: () => assert.fail("This would end the worker"),
    })
  );
}

/** Opens `link` and sends it `count` numbered frames, from one buffer, as fast as it takes them. */
function pour(link, count) {
  const state = { sent: 0, endings: [] };
  const frame = new Uint8Array(1514);
  const ready = () => {
    while (state.sent < count && link.send(frame.fill(state.sent))) state.sent++;
  };
  link.open({ receive() {}, ready, closed: (error) => state.endings.push(error) });
  ready();
  return state;
}

for (const first of ["page", "worker"]) {
  Deno.test(`a ring's pace reaches the worker, with the ${first} attached first`, async () => {
    const [clock, emulator] = [new FakeClock(), new FakeV86()];
    const [page, worker] = ports(clock).map((port) => messagePortLink(port, { clock }));
    let source = first === "worker" ? pour(worker, 250) : undefined;
    await clock.advance(10);
    joinLinks(v86Link(emulator, { clock }), page);
    await clock.advance(10);
    source ??= pour(worker, 250);
    await clock.advance(1000);
    assert.equal(source.sent, 65, "a window, and the frame that the join holds");

    emulator.run();
    for (let turn = 0; turn < 100; turn++) await clock.advance(2).then(() => emulator.service());
    assert.deepEqual(emulator.read, Array.from({ length: 250 }, (_, n) => n));
    await emulator.destroy();
    await clock.advance(10);
    assert.deepEqual([source.endings, clock.pendingTimers], [[undefined], 0]);
  });
}

Deno.test("a connection outlasts an hour in which the far end is paused", async () => {
  const clock = new FakeClock();
  const [near, far] = ports(clock).map((port) => messagePortLink(port, { clock }));
  using gateway = createGateway({ clock });
  using guest = createHost({ clock, tcp: { keepAliveMs: Infinity } });
  gateway.attach(near);
  guest.attach(far);
  await clock.runUntil(guest.requestLease());
  const listener = guest.listen({ port: 1 });
  const socket = await clock.runUntil(gateway.connect({ hostname: "192.168.86.100", port: 1 }));
  const accepted = await clock.runUntil(listener.accept());
  far.pause();
  const sent = new Response("still here").body.pipeTo(socket.writable);
  await clock.advance(3_600_000);
  far.resume();
  assert.equal(await clock.runUntil(new Response(accepted.readable).text()), "still here");
  await clock.runUntil(sent);
});

Deno.test("messagePortLink ignores other messages, and ends at a broken one", async () => {
  const valid = { guestwire: "frames", frames: [], delivered: 0, maxFrames: 1 };
  for (
    const broken of [{ frames: 1 }, { frames: [1] }, { frames: Array(65).fill(Uint8Array.of(0)) }]
  ) {
    const clock = new FakeClock();
    const [port, peer] = ports(clock);
    const { endings } = pour(messagePortLink(port), 0);
    for (const message of [null, "text", { other: 1 }, valid]) peer.postMessage(message);
    await clock.advance(1);
    assert.deepEqual(endings, []);
    peer.postMessage({ ...valid, ...broken });
    await clock.advance(1);
    assert.equal(endings[0].name, "DecodeError");
  }
});

Deno.test("a gateway in a real worker serves a guest", async () => {
  const code = `
    import { createGateway } from "${import.meta.resolve("../../mod.ts")}";
    import { messagePortLink } from "${import.meta.resolve("./mod.ts")}";
    const gateway = createGateway();
    gateway.serve({}, () => new Response(new Uint8Array(1e6)));
    gateway.attach(messagePortLink(self));`;
  const worker = new Worker(`data:text/javascript,${encodeURIComponent(code)}`, { type: "module" });
  try {
    using guest = createHost();
    const [near, far] = createCable();
    guest.attach(near);
    joinLinks(far, messagePortLink(worker));
    await guest.requestLease();
    assert.equal((await (await guest.fetch("http://192.168.86.1/")).bytes()).length, 1e6);
  } finally {
    worker.terminate();
  }
});

Deno.test("joinLinks bounds what it holds, and closes both links when one throws", () => {
  const log = [];
  const link = (name) => ({
    open(listener) {
      this.listener = listener;
    },
    send: () => false,
    close: () => log.push(name),
  });
  const [left, right] = [link("left"), link("right")];
  const note = (entry) => log.push(entry.message ?? entry);
  const close = joinLinks(left, right, { maxFrames: 2, onLimit: note, onClose: note });
  for (let n = 0; n < 3; n++) left.listener.receive(new Uint8Array(60));
  right.send = () => assert.fail("broken");
  right.listener.ready();
  close();
  assert.deepEqual(log, ["maxFrames", "left", "right", "broken"]);
});
