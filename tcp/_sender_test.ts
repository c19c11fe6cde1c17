import { deepEqual, equal, ok } from "node:assert/strict";
import { MODERN, NO_SACK, peerIn } from "../tests/support/tcp_peer.ts";
import { TcpFlag } from "./mod.ts";

/** The lines for full segments, counted from 0. */
const segments = (...indexes) => indexes.map((i) => `. ${i * 1000 + 1}:${i * 1000 + 1001} ack 1`);

Deno.test("segments obey the smaller MSS, or 536 if the peer names none", () => {
  for (const [syn, mss] of [[{ mss: 700 }, 700], [{ mss: 9000 }, 1460], [{}, 536]]) {
    equal(peerIn("established", { syn }).write(2000)[0], `. 1:${mss + 1} ack 1`);
  }
  deepEqual([0, 1].map((mss) => peerIn("established", { syn: { mss } }).tcp.mss), [536, 28]);
});

Deno.test("ten segments fly at first, and slow start doubles that even with delayed ACKs", () => {
  const peer = peerIn("established");
  equal(peer.write(60_000).length, 10);
  const next = [2001, 4001, 6001, 8001, 10_001].flatMap((ack) => peer.send(".", { ack }));
  equal(next.length, 20);
});

Deno.test("small writes leave at once, with PSH", () => {
  const peer = peerIn("established");
  deepEqual([...peer.write(1), ...peer.write(1)], [". 1:2 ack 1", ". 2:3 ack 1"]);
  ok(peer.last.flags & TcpFlag.Psh);
});

Deno.test("what is in flight never exceeds the congestion window", () => {
  const peer = peerIn("established");
  peer.write(500);
  equal(peer.write(20_000).length, 9);
});

Deno.test("an offloading link gets many segments in one, and a repeat of just one", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.tcp.write(new Uint8Array(20_000));
  deepEqual(peer.poll(6500), [". 1:6001 ack 1", ". 6001:10001 ack 1"]);
  deepEqual(peer.wait(), [1000, ...segments(0)]);
});

Deno.test("the peer's window is scaled, by at most 14, and not in its SYN", () => {
  equal(
    peerIn("established", { syn: { ...MODERN, windowScale: 2 }, window: 500 }).write(9000).length,
    2,
  );
  equal(peerIn("established", { syn: { mss: 1000 }, window: 2000 }).write(9000).length, 2);
  const large = peerIn("established", {
    syn: { mss: 9000, windowScale: 20 },
    mss: 9000,
    window: 1,
  });
  deepEqual(large.write(40_000), [". 1:9001 ack 1"]);
  const active = peerIn("syn-sent");
  active.write(9000);
  equal(
    active.send("S.", { seq: 0, window: 1000, options: { ...MODERN, windowScale: 7 } }).length,
    1,
  );
});

Deno.test("an older segment does not change the window", () => {
  const peer = peerIn("established");
  peer.send(".", { seq: 2, data: 1, window: 1000 });
  peer.send(".", { seq: 1, data: 1, window: 9000 });
  equal(peer.write(5000).length, 1);
});

Deno.test("the send buffer is bounded, and frees what is acknowledged", () => {
  const peer = peerIn("established", { maxSendBufferSize: 3000 });
  equal(peer.tcp.write(new Uint8Array(5000)), 3000);
  peer.poll();
  peer.send(".", { ack: 1001 });
  equal(peer.tcp.write(new Uint8Array(5000)), 1000);
  equal(peer.tcp.stats.bytesSent, 1000);
});

Deno.test("the FIN comes only after the last byte, and is repeated with it", () => {
  const peer = peerIn("established", { syn: NO_SACK, window: 1000 });
  peer.write(1500);
  peer.tcp.end();
  deepEqual(peer.poll(), []);
  deepEqual(peer.send(".", { ack: 1001, window: 1000 }), ["F. 1001:1501 ack 1"]);
  deepEqual(peer.wait(), [1000, "F. 1001:1501 ack 1"]);
  peer.send(".", { ack: 1501 });
  equal(peer.tcp.writeEnded, false);
  deepEqual(peer.wait().slice(1), ["F. 1501 ack 1"]);
});

Deno.test("the timeout follows the measured round trip, doubles, and ends in a reset", () => {
  const peer = peerIn("established", { syn: NO_SACK, roundTripMs: 800, maxRetries: 6 });
  peer.write(1000);
  peer.now += 1600;
  peer.send(".", { ack: 1001 });
  peer.write(1000);
  // SRTT is 900 and RTTVAR 500.
  for (const waitMs of [2900, 5800, 11_600, 23_200, 46_400, 60_000]) {
    deepEqual(peer.wait(), [waitMs, ...segments(1)]);
  }
  deepEqual(peer.wait(), [60_000, "R. 2001 ack 1"]);
  equal(peer.tcp.error.code, "timeout");
});

Deno.test("the back-off stays until a segment that was sent once is acknowledged", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(1000);
  peer.wait();
  peer.send(".", { ack: 1001 });
  peer.write(1000);
  equal(peer.tcp.deadline - peer.now, 2000);
  peer.send(".", { ack: 2001 });
  peer.write(1000);
  equal(peer.tcp.deadline - peer.now, 1000);
});

Deno.test("an ACK of new data restarts the timer, and more data does not", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(1000);
  peer.now = 100;
  peer.write(1000);
  equal(peer.tcp.deadline, 1000);
  peer.send(".", { ack: 1001 });
  equal(peer.tcp.deadline, 1100);
});

Deno.test("after a lost SYN, one segment flies, with a timeout of three seconds", () => {
  const peer = peerIn("syn-sent");
  peer.wait();
  peer.send("S.", { seq: 0, options: NO_SACK });
  deepEqual(peer.write(5000), segments(0));
  deepEqual(peer.wait(), [3000, ...segments(0)]);
});

Deno.test("after a timeout, slow start sends each segment again just once", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(8000);
  deepEqual(peer.wait(), [1000, ...segments(0)]);
  deepEqual(peer.send(".", { ack: 1001 }), segments(1, 2));
  deepEqual(peer.send(".", { ack: 2001 }), segments(3, 4));
});

Deno.test("without SACK: limited transmit, fast retransmit, and a partial ACK's hole", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(30_000);
  deepEqual([peer.send("."), peer.send("."), peer.send(".")], [10, 11, 0].map((i) => segments(i)));
  deepEqual(peer.send(".", { ack: 4001 }), segments(4));
  deepEqual(peer.send(".", { ack: 12_001 }), segments(12, 13, 14, 15, 16));
  equal(peer.tcp.stats.timeouts, 0);
});

Deno.test("window updates and data are not duplicate ACKs", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(5000);
  for (const step of [1, 2, 3, 4]) peer.send(".", { window: 60_000 + step });
  for (const seq of [1, 2, 3, 4]) peer.send(".", { seq, window: 60_004, data: 1 });
  equal(peer.tcp.stats.retransmissions, 0);
});

Deno.test("with SACK only the holes are sent again, and the window halves once", () => {
  const peer = peerIn("established", { roundTripMs: 100 });
  peer.write(10_000);
  peer.now += 100;
  deepEqual(peer.send(".", { sack: [[4001, 10_001], [1001, 3001]] }), segments(0, 3));
  peer.now += 100;
  peer.send(".", { ack: 10_001 });
  equal(peer.write(40_000).length, 5);
  // Congestion avoidance adds one segment a round trip.
  equal(peer.send(".", { ack: 15_001 }).length, 6);
  equal(peer.tcp.stats.timeouts, 0);
});

Deno.test("slight reordering is waited out, for a quarter of a round trip", () => {
  const peer = peerIn("established", { roundTripMs: 100 });
  peer.write(2000);
  peer.now += 100;
  deepEqual(peer.send(".", { sack: [[1001, 2001]] }), []);
  deepEqual(peer.wait(), [25, ...segments(0)]);
});

Deno.test("a lost retransmission is found without a timeout", () => {
  const peer = peerIn("established", { roundTripMs: 100 });
  peer.write(14_000);
  peer.now += 100;
  deepEqual(peer.send(".", { sack: [[1001, 10_001]] }), segments(0, 10, 11, 12, 13));
  peer.now += 100;
  deepEqual(peer.send(".", { sack: [[1001, 14_001]] }), segments(0));
});

Deno.test("a lost tail is probed before the timeout", () => {
  const peer = peerIn("established", { roundTripMs: 100 });
  peer.write(3000);
  deepEqual(peer.wait(), [200, ...segments(2)]);
  peer.now += 100;
  deepEqual(peer.send(".", { sack: [[2001, 3001]] }), segments(0, 1));
});

Deno.test("a peer that delays its ACKs by 200 ms gets nothing twice", () => {
  for (const syn of [MODERN, NO_SACK]) {
    const peer = peerIn("established", { syn, roundTripMs: 1 });
    peer.write(3000);
    peer.send(".", { ack: 2001 });
    ok(peer.tcp.deadline > peer.now + 201);
  }
});

Deno.test("an unmeasured path is not probed within a second", () => {
  const peer = peerIn("syn-sent");
  peer.wait();
  peer.send("S.", { seq: 0, options: MODERN });
  peer.write(1000);
  ok(peer.wait()[0] >= 1000);
});

Deno.test("data that the peer SACKed and then dropped is sent again after a timeout", () => {
  const peer = peerIn("established");
  peer.write(2000);
  peer.send(".", { sack: [[1, 2001]] });
  deepEqual(peer.wait(), [1000, ...segments(0)]);
  deepEqual(peer.send(".", { ack: 1001 }), segments(1));
});

Deno.test("a shut window is probed with back-off, for as long as the peer answers", () => {
  const peer = peerIn("established", { window: 0, maxRetries: 3 });
  deepEqual(peer.write(1000), []);
  for (let probe = 0; probe < 20; probe++) {
    deepEqual(peer.wait(), [Math.min(200 * 2 ** probe, 60_000), ". 0 ack 1"]);
    peer.send(".", { window: 0 });
  }
  deepEqual(peer.send("."), segments(0));
});

Deno.test("unanswered window probes end the connection", () => {
  const peer = peerIn("established", { window: 0, maxRetries: 3 });
  peer.write(1000);
  for (let probe = 0; probe < 4; probe++) peer.wait();
  equal(peer.tcp.error.code, "timeout");
});

Deno.test("a sliver of window is filled only after a short wait, however long it was shut", () => {
  const peer = peerIn("established");
  peer.send(".", { window: 0 });
  peer.write(1000);
  for (let probe = 0; probe < 8; probe++) peer.wait();
  deepEqual(peer.send(".", { window: 10 }), []);
  deepEqual(peer.wait(), [200, ". 1:11 ack 1"]);
});

Deno.test("a window that shrinks to nothing is waited out, with ACKs that the peer accepts", () => {
  const peer = peerIn("established", { syn: NO_SACK, maxRetries: 2 });
  peer.write(3000);
  deepEqual(peer.send(".", { ack: 1001, window: 0, data: 2000 }), [". 1001 ack 2001"]);
  for (let probe = 0; probe < 5; probe++) {
    deepEqual(peer.wait().slice(1), [". 1001:2001 ack 2001"]);
    peer.send(".", { seq: 2001, ack: 1001, window: 0 });
  }
  deepEqual(peer.send(".", { seq: 2001, ack: 1001 }), [". 1001:2001 ack 2001"]);
});

Deno.test("timeouts into a shut window leave no back-off once it opens", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(1000);
  for (let probe = 0; probe < 6; probe++) {
    peer.send(".", { window: 0 });
    peer.wait();
  }
  peer.send(".", { window: 5000 });
  deepEqual(peer.wait(), [1000, ...segments(0)]);
});

Deno.test("without SACK, a probe's answer has a lost tail sent again at once", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(10_000);
  peer.send(".", { ack: 6001, window: 54_000 });
  deepEqual(peer.wait(), [20, ...segments(9)]);
  deepEqual(peer.send(".", { ack: 6001 }), segments(6, 7, 8, 9));
  peer.send(".", { ack: 10_001 });
  equal(peer.write(20_000).length, 6, "no more than it took");
});

Deno.test("without SACK, the last segment of a burst is probed once its ACK is overdue", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(5000);
  peer.send(".", { ack: 4001 });
  deepEqual(peer.wait(), [220, ...segments(4)]);
});

Deno.test("without SACK, a peer that was only slow gets nothing again but the probe", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(10_000);
  peer.send(".", { ack: 2001 });
  peer.wait();
  for (const ack of [3001, 3001, 10_001, 10_001]) deepEqual(peer.send(".", { ack }), []);
  equal(peer.write(30_000).length, 20);
});

Deno.test("without SACK, two holes in a row are a lost tail", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(10_000);
  peer.send(".", { ack: 5001 });
  deepEqual([1, 2, 3].flatMap(() => peer.send(".", { ack: 5001 })), segments(5));
  deepEqual(peer.send(".", { ack: 6001 }), segments(6, 7));
});

Deno.test("a burst limit that no longer bites is outgrown", () => {
  const peer = peerIn("established", { syn: NO_SACK });
  peer.write(10_000);
  peer.send(".", { ack: 2001 });
  peer.wait();
  let flight = peer.send(".", { ack: 2001 }).length;
  equal(flight, 2);
  for (let round = 0, ack = 2001; round < 60; round++) {
    peer.tcp.write(new Uint8Array(60_000 - peer.tcp.bufferedAmount));
    flight = peer.send(".", { ack: ack += flight * 1000 }).length;
  }
  ok(flight >= 30, `${flight} segments`);
});

Deno.test("a SACK of the last data counts, though it leaves out the FIN", () => {
  const peer = peerIn("established", { roundTripMs: 100 });
  peer.tcp.write(new Uint8Array(3000));
  peer.tcp.end();
  peer.poll();
  peer.now += 100;
  peer.send(".", { ack: 1001, sack: [[2001, 3001]] });
  deepEqual(peer.wait(), [25, ...segments(1)]);
  deepEqual(peer.send(".", { ack: 3001 }), ["F. 3001 ack 1"], "the peer had not kept the FIN");
});

Deno.test("the tail probe passes over a bare FIN", () => {
  const peer = peerIn("established", { roundTripMs: 100 });
  peer.write(2000);
  peer.tcp.end();
  peer.poll();
  deepEqual(peer.wait(), [200, ...segments(1)]);
});

Deno.test("a time without polling is taken for no round trip", () => {
  const peer = peerIn("established", { syn: NO_SACK, roundTripMs: 600_000 });
  peer.write(2000);
  peer.now += 600_000;
  for (const ack of [1001, 2001]) peer.deliver(".", { ack });
  peer.write(1000);
  equal(peer.tcp.deadline - peer.now, 1000);
});

Deno.test("without memory, writes go on 2 KiB at a time", () => {
  const peer = peerIn("established", { reserveMemory: () => false });
  deepEqual([1, 2].map(() => peer.tcp.write(new Uint8Array(9000))), [2048, 0]);
  peer.poll();
  peer.send(".", { ack: 1001 });
  equal(peer.tcp.write(new Uint8Array(9000)), 1000);
});
