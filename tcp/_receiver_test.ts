import { deepEqual, equal, ok } from "node:assert/strict";
import { NO_SACK, peerIn } from "../tests/support/tcp_peer.ts";
import { TcpFlag } from "./mod.ts";

Deno.test("a lone segment's ACK is delayed, and a second segment's is not", () => {
  const peer = peerIn("established");
  deepEqual(peer.send(".", { data: "a" }), []);
  deepEqual(peer.wait(), [10, ". 1 ack 2"]);
  deepEqual(peer.send(".", { seq: 2, data: "b" }), []);
  deepEqual(peer.send(".", { seq: 3, data: "c" }), [". 1 ack 4"]);
  equal(peer.read(), "abc");
});

Deno.test("a reply carries the delayed ACK", () => {
  const peer = peerIn("established");
  peer.send(".", { data: "a" });
  deepEqual(peer.write(1), [". 1:2 ack 2"]);
  peer.send(".", { seq: 2, ack: 2 });
  equal(peer.tcp.deadline, Infinity);
});

Deno.test("only the new part of a segment is taken, and a repeat is acknowledged at once", () => {
  const peer = peerIn("established");
  peer.send(".", { data: "abcd" });
  deepEqual(peer.send(".", { seq: 3, data: "XXef" }), [". 1 ack 7"]);
  deepEqual(peer.send(".", { seq: 3, data: "XXXX" }), [". 1 ack 7"]);
  equal(peer.read(), "abcdef");
});

Deno.test("data is put back in order, whatever its overlaps", () => {
  const peer = peerIn("established");
  for (const [seq, data] of [[8, "hi"], [3, "c"], [5, "e"], [2, "bcdefghij"], [1, "abc"]]) {
    equal(peer.read(), "");
    peer.send(".", { seq, data });
  }
  deepEqual([peer.read(), peer.tcp.memoryUsed], ["abcdefghij", 0]);
});

Deno.test("SACK blocks come latest first, merge, and number at most four", () => {
  const peer = peerIn("established");
  const send = (seq) => peer.send(".", { seq, data: 10 });
  deepEqual(send(11), [". 1 ack 1 sack 11:21"]);
  deepEqual(send(31), [". 1 ack 1 sack 31:41 sack 11:21"]);
  for (const seq of [51, 71]) send(seq);
  deepEqual(send(91), [". 1 ack 1 sack 91:101 sack 71:81 sack 51:61 sack 31:41"]);
  deepEqual(send(21), [". 1 ack 1 sack 11:41 sack 91:101 sack 71:81 sack 51:61"]);
  deepEqual(send(1), [". 1 ack 41 sack 91:101 sack 71:81 sack 51:61"]);
});

Deno.test("a peer without SACK gets a plain duplicate for each segment of a batch after a gap", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  for (const seq of [11, 21, 31]) peer.deliver(".", { seq, data: 10 });
  deepEqual(peer.poll(), Array(3).fill(". 1 ack 1"));
});

Deno.test("a gap that closes within one batch draws no duplicates", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  for (const seq of [11, 21, 31, 41, 1]) peer.deliver(".", { seq, data: 10 });
  deepEqual(peer.poll(), [". 1 ack 51"]);
});

Deno.test("out-of-order segments are bounded and counted, and the gap can still fill", () => {
  const peer = peerIn("established", { maxOutOfOrderSegments: 2 });
  for (const seq of [2, 3, 4, 5]) peer.send(".", { seq, data: "x" });
  equal(peer.tcp.stats.outOfOrderDrops, 2);
  deepEqual(peer.send(".", { data: "x" }), [". 1 ack 4"]);
});

Deno.test("a FIN counts only once everything before it has come", () => {
  const peer = peerIn("established");
  peer.send("F.", { seq: 3, data: "c" });
  equal(peer.tcp.state, "established");
  deepEqual(peer.send(".", { data: "ab" }), [". 1 ack 5"]);
  deepEqual(peer.send(".", { seq: 5, data: "more" }), [". 1 ack 5"]);
  deepEqual([peer.tcp.state, peer.read()], ["close-wait", "abc"]);
});

Deno.test("a FIN in the place of data that has arrived ends nothing", () => {
  const peer = peerIn("established");
  peer.send(".", { data: "abc" });
  deepEqual(peer.send("F.", { seq: 3 }), [". 1 ack 4"]);
  deepEqual([peer.read(), peer.tcp.readEnded, peer.tcp.state], ["abc", false, "established"]);
});

Deno.test("data and a FIN beyond the window are cut off", () => {
  const peer = peerIn("established", { maxReceiveBufferSize: 4 });
  deepEqual(peer.send("F.", { data: "abcdef" }), [". 1 ack 5"]);
  deepEqual([peer.last.window, peer.read(), peer.tcp.state], [0, "abcd", "established"]);
});

Deno.test("a shut window answers probes, lets ACKs in, and reopens unprompted", () => {
  const peer = peerIn("established", { maxReceiveBufferSize: 2000 });
  peer.write(5);
  peer.send(".", { data: 2000 });
  deepEqual(peer.send(".", { seq: 2001, ack: 6, data: 1 }), [". 6 ack 2001"]);
  deepEqual([peer.last.window, peer.tcp.bufferedAmount], [0, 0]);
  equal(peer.tcp.read().length, 2000);
  deepEqual(peer.poll(), [". 6 ack 2001"]);
  equal(peer.last.window, 2000);
});

Deno.test("the window opens only in steps worth a segment", () => {
  const peer = peerIn("established", { maxReceiveBufferSize: 4000 });
  const windowAfter = (seq, data) => {
    peer.deliver(".", { seq, data });
    peer.read();
    peer.wait();
    return peer.last.window;
  };
  deepEqual([windowAfter(1, 1000), windowAfter(1001, 1000)], [3000, 4000]);
});

Deno.test("windows are scaled only if the peer scales, and never in a SYN", () => {
  for (const [syn, window] of [[{ windowScale: 0 }, 32_768], [{}, 0xffff]]) {
    const peer = peerIn("established", { syn });
    equal(peer.last.window, 0xffff);
    peer.send(".", { data: 3000 });
    peer.read();
    peer.send(".", { seq: 3001, data: 1 });
    peer.read();
    peer.wait();
    ok(window - peer.last.window <= 1, `${peer.last.window}`);
  }
});

Deno.test("narrowing the buffers takes back no window that was offered", () => {
  const peer = peerIn("established", { maxReceiveBufferSize: 9000 });
  peer.tcp.limitBuffers(1000);
  peer.send(".", { data: 3000 });
  equal(peer.last.window, 6000);
  deepEqual(peer.send(".", { seq: 3001, data: 6000 }), [". 1 ack 9001"]);
  peer.read();
  peer.poll();
  equal(peer.last.window, 1000);
});

Deno.test("urgent data stays in line, and unknown flags and options are ignored", () => {
  const peer = peerIn("established");
  const options = { timestamps: { value: 1, echo: 0 }, mss: 1 };
  peer.send(".", { data: "abc", flags: TcpFlag.Urg | TcpFlag.Ece | 0xf00, options });
  deepEqual([peer.read(), peer.tcp.mss], ["abc", 1000]);
});

Deno.test("an unscaled window reopens, though no segment of our MSS would fit the step", () => {
  const peer = peerIn("established", { syn: { mss: 1460 }, mss: 65_480 });
  for (let seq = 1; seq < 200_000; seq += 2920) {
    peer.deliver(".", { seq, data: 1460 });
    peer.deliver(".", { seq: seq + 1460, data: 1460 });
    equal(peer.tcp.read().length, 2920);
    peer.poll();
    ok(peer.last.window > 30_000);
  }
});

Deno.test("without memory, only what fits is acknowledged, and the window shuts", () => {
  const peer = peerIn("established", { reserveMemory: () => false });
  deepEqual(peer.send(".", { seq: 5001, data: 100 }), [". 1 ack 1"]);
  deepEqual([peer.send("F.", { data: 3000 }), peer.last.window], [[". 1 ack 2049"], 0]);
  deepEqual([peer.tcp.read().length, peer.poll(), peer.last.window > 0], [
    2048,
    [". 1 ack 2049"],
    true,
  ]);
  deepEqual(peer.send("F.", { seq: 2049, data: 952 }), [". 1 ack 3002"]);
});
