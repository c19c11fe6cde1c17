import assert from "node:assert/strict";
import { FakeClock } from "../../stack/testing/mod.ts";
import { webSocketLink } from "./mod.ts";

function plug(readyState) {
  const [clock, log, sent] = [new FakeClock(), [], []];
  const socket = Object.assign(new EventTarget(), {
    readyState,
    bufferedAmount: 0,
    send: (message) => (sent.push(message), socket.bufferedAmount += message.length),
    close: () => socket.readyState = 3,
  });
  const link = webSocketLink(socket, { clock, maxBufferSize: 100 });
  link.open({
    receive: (frame) => log.push([...frame]),
    ready: () => log.push("ready"),
    closed: (error) => log.push(error?.code ?? "closed"),
  });
  const emit = (type, data) => socket.dispatchEvent(new MessageEvent(type, { data }));
  return { clock, log, sent, socket, link, emit };
}

Deno.test("webSocketLink waits for the socket to open, and copies what it sends", () => {
  const { log, sent, socket, link, emit } = plug(0);
  const frame = Uint8Array.of(1);
  assert.equal(link.send(frame), false);
  socket.readyState = 1;
  emit("open");
  assert.equal(link.send(frame), true);
  frame[0] = 0;
  emit("message", "not a frame");
  emit("message", Uint8Array.of(2).buffer);
  assert.deepEqual([log, sent], [["ready", [2]], [Uint8Array.of(1)]]);
});

Deno.test("webSocketLink has no room until its socket drains", async () => {
  const { clock, log, socket, link } = plug(1);
  assert.deepEqual([1, 2, 3].map(() => link.send(new Uint8Array(60))), [true, true, false]);
  await clock.advance(60_000);
  assert.deepEqual(log, []);
  socket.bufferedAmount = 0;
  await clock.advance(200);
  assert.deepEqual([log, clock.pendingTimers], [["ready"], 0]);
});

Deno.test("webSocketLink reports its end once, and leaves no timer", () => {
  const { clock, log, link, emit } = plug(1);
  while (link.send(new Uint8Array(60)));
  emit("error");
  emit("close");
  assert.deepEqual([log, clock.pendingTimers], [["unreachable"], 0]);
  assert.deepEqual(plug(3).log, ["closed"]);
});
