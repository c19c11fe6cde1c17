import assert from "node:assert/strict";
import { asView } from "../../internal/bytes.ts";
import { PcapBuffer, PcapWriter } from "./mod.ts";

Deno.test("PcapWriter gives the header, then each record whole and as a copy", () => {
  const written = [];
  const writer = new PcapWriter((bytes) => written.push(bytes));
  const frame = new Uint8Array(60).fill(7);
  writer.write(frame);
  frame.fill(0);
  assert.deepEqual(written.map(({ length }) => length), [24, 76]);
  assert.deepEqual(written[1].subarray(16), new Uint8Array(60).fill(7));
  assert.equal(writer.size, 100);
});

Deno.test("PcapWriter cuts a frame that readers would refuse, and notes its length", () => {
  let record;
  new PcapWriter((bytes) => record = asView(bytes)).write(new Uint8Array(300_000));
  assert.deepEqual([record.getUint32(8, true), record.getUint32(12, true)], [262_144, 300_000]);
});

Deno.test("PcapWriter stops with one error when its sink throws", () => {
  for (const [room, size] of [[0, 0], [2, 100]]) {
    const errors = [];
    let calls = 0;
    const writer = new PcapWriter(() => {
      if (calls++ >= room) throw new Error("No space left on device");
    }, { onError: ({ message }) => errors.push(message) });
    for (let count = 0; count < 5; count++) writer.write(new Uint8Array(60));
    assert.deepEqual(errors, ["The packet capture has stopped: No space left on device"]);
    assert.deepEqual([calls, writer.size], [room + 1, size]);
  }
});

Deno.test("PcapBuffer keeps the latest frames, in order, within its size", () => {
  const capture = new PcapBuffer({ maxSize: 24 + 3 * 76 });
  for (let mark = 1; mark <= 9; mark++) capture.write(new Uint8Array(60).fill(mark));
  const file = capture.bytes();
  assert.deepEqual([0, 1, 2].map((index) => file[24 + index * 76 + 16]), [7, 8, 9]);
  assert.deepEqual([file.length, capture.size, capture.droppedFrames], [252, 252, 6]);
  capture.write(new Uint8Array(1000));
  assert.equal(capture.bytes().length, 24);
});
