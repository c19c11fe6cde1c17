import { deepEqual, equal, ok, throws } from "node:assert/strict";
import { bytes, MODERN, Peer, peerIn, STATES } from "../tests/support/tcp_peer.ts";
import { decodeTcpOptions, TcpConnection, TcpFlag } from "./mod.ts";

/** RCV.NXT and SND.NXT in each synchronised state's fixture. */
const SYNCHRONISED = {
  "established": [1, 1],
  "fin-wait-1": [1, 2],
  "fin-wait-2": [1, 2],
  "close-wait": [2, 1],
  "closing": [2, 2],
  "last-ack": [2, 2],
  "time-wait": [2, 2],
};

Deno.test("there is a fixture for each of the eleven states", () => {
  equal(new Set(STATES.map((state) => peerIn(state).tcp.state)).size, 11);
});

Deno.test("an active open offers an MSS, scaling and SACK, and holds data until established", () => {
  const peer = new Peer({ remotePort: 5000, mss: 1400 });
  deepEqual(peer.write(5), ["S 0"]);
  const offer = { mss: 1400, windowScale: 4, sackPermitted: true };
  deepEqual(decodeTcpOptions(peer.last.options), offer);
  equal(peer.last.window, 0xffff);
  deepEqual(peer.send("S.", { seq: 0, options: MODERN }), [". 1:6 ack 1"]);
  equal(peer.tcp.state, "established");
});

Deno.test("a passive open answers with an MSS, and only the other options that the peer has", () => {
  const peer = peerIn("listen");
  deepEqual(peer.send("S", { seq: 0 }), ["S. 0 ack 1"]);
  deepEqual(decodeTcpOptions(peer.last.options), { mss: 1460 });
  equal(peer.last.destinationPort, 5000);
});

Deno.test("a simultaneous open ends established", () => {
  const peer = peerIn("syn-sent");
  deepEqual(peer.send("S", { seq: 0 }), ["S. 0 ack 1"]);
  peer.send("S.", { seq: 0 });
  equal(peer.tcp.state, "established");
});

Deno.test("LISTEN resets an ACK and ignores all else but a SYN", () => {
  const peer = peerIn("listen");
  deepEqual(peer.send("S.", { ack: 7 }), ["R 7"]);
  for (const letters of ["R", "R.", "SR", "F", ""]) deepEqual(peer.send(letters), []);
  equal(peer.tcp.state, "listen");
});

Deno.test("CLOSED resets all but a RST", () => {
  const peer = peerIn("closed");
  deepEqual(peer.send(".", { ack: 9 }), ["R 9"]);
  peer.send("SF", { seq: 10, data: "abc" });
  deepEqual([peer.last.flags, peer.last.seq, peer.last.ack], [TcpFlag.Rst | TcpFlag.Ack, 0, 12]);
  deepEqual(peer.send("R."), []);
});

for (const state of ["syn-sent", "syn-received"]) {
  Deno.test(`${state}: an ACK of something else draws a whole RST and changes nothing`, () => {
    const peer = peerIn(state);
    for (const ack of [0, 2]) deepEqual(peer.send(".", { ack }), [`R ${ack}`]);
    peer.deliver(".", { ack: 2 });
    deepEqual(Object.keys(peer.tcp.poll(0)), Object.keys(peer.last));
    equal(peer.tcp.state, state);
  });

  Deno.test(`${state}: a RST is a refusal`, () => {
    const peer = peerIn(state);
    deepEqual(peer.send("R."), []);
    deepEqual([peer.tcp.state, peer.tcp.error.code], ["closed", "refused"]);
  });

  Deno.test(`${state}: the SYN is repeated with back-off for over three minutes`, () => {
    const peer = peerIn(state);
    const waits = Array.from({ length: 8 }, () => peer.wait()[0] / 1000);
    deepEqual(waits, [1, 2, 4, 8, 16, 32, 60, 60]);
    equal(peer.tcp.error.code, "timeout");
  });
}

Deno.test("SYN-SENT ignores a RST that does not acknowledge the SYN", () => {
  const peer = peerIn("syn-sent");
  deepEqual([...peer.send("R"), ...peer.send("R.", { ack: 2 })], []);
  equal(peer.tcp.state, "syn-sent");
});

Deno.test("a repeated SYN or SYN-ACK is answered again", () => {
  deepEqual(peerIn("syn-received").send("S", { seq: 0 }), ["S. 0 ack 1"]);
  deepEqual(peerIn("established").send("S.", { seq: 0 }), [". 1 ack 1"]);
});

Deno.test("the last ACK of a handshake may carry data and a FIN", () => {
  const peer = peerIn("syn-received");
  deepEqual(peer.send("F.", { data: "hi" }), [". 1 ack 4"]);
  deepEqual([peer.tcp.state, peer.read(), peer.tcp.readEnded], ["close-wait", "hi", true]);
});

Deno.test("an end during the handshake waits for it", () => {
  const peer = peerIn("syn-sent");
  peer.write(3);
  peer.tcp.end();
  deepEqual(peer.send("S.", { seq: 0 }), ["F. 1:4 ack 1"]);
  equal(peer.tcp.state, "fin-wait-1");
});

Deno.test("aborting before the SYN-ACK refuses the peer's SYN", () => {
  const peer = peerIn("listen");
  peer.deliver("S", { seq: 0 });
  peer.tcp.abort();
  deepEqual(peer.poll(), ["R. 1 ack 1"]);
});

for (const [state, [rcvNxt, sndNxt]] of Object.entries(SYNCHRONISED)) {
  const challenge = [`. ${sndNxt} ack ${rcvNxt}`];

  Deno.test(`${state}: a stray draws an ACK and changes nothing`, () => {
    const peer = peerIn(state);
    deepEqual(peer.send("S", { seq: rcvNxt + 5 }), challenge);
    deepEqual(peer.send("S", { seq: -1e9 }), challenge);
    deepEqual(peer.send("F.", { seq: 1e9, data: "far" }), challenge);
    deepEqual(peer.send(".", { seq: rcvNxt - 1 }), challenge);
    deepEqual(peer.send(".", { seq: rcvNxt, ack: sndNxt + 1, data: "early" }), challenge);
    deepEqual(peer.send(".", { seq: rcvNxt, ack: -60_000, data: "late" }), challenge);
    deepEqual(peer.send("F", { seq: rcvNxt, data: "no ACK" }), []);
    deepEqual([peer.tcp.state, peer.read()], [state, ""]);
  });

  if (state === "time-wait") continue;

  Deno.test(`${state}: only a RST at the exact sequence number resets`, () => {
    const peer = peerIn(state);
    deepEqual(peer.send("R", { seq: rcvNxt + 1 }), challenge);
    deepEqual([...peer.send("R", { seq: rcvNxt - 1 }), ...peer.send("R", { seq: 1e9 })], []);
    equal(peer.tcp.state, state);
    deepEqual(peer.send("R", { seq: rcvNxt }), []);
    deepEqual([peer.tcp.error.code, peer.tcp.deadline], ["reset", Infinity]);
  });

  Deno.test(`${state}: an abort sends one RST`, () => {
    const peer = peerIn(state);
    peer.tcp.abort();
    deepEqual(peer.poll(), [`R. ${sndNxt} ack ${rcvNxt}`]);
    throws(() => peer.tcp.write(bytes("x")), { code: "closed" });
  });
}

Deno.test("challenge ACKs are limited to ten a second", () => {
  const peer = peerIn("established");
  const flood = () => Array.from({ length: 50 }, () => peer.send("R", { seq: 9 })).flat().length;
  equal(flood(), 10);
  peer.now += 1000;
  equal(flood(), 10);
});

Deno.test("what came before a reset is read, and is no clean end", () => {
  const peer = peerIn("established");
  peer.send(".", { data: "part" });
  peer.send("R", { seq: 5 });
  deepEqual([peer.read(), peer.tcp.readEnded, peer.tcp.memoryUsed], ["part", false, 0]);
});

Deno.test("after our FIN the peer can still send", () => {
  const peer = peerIn("fin-wait-2");
  ok(peer.tcp.writeEnded);
  throws(() => peer.tcp.write(bytes("x")), TypeError);
  peer.send("F.", { ack: 2, data: "reply" });
  equal(peer.tcp.readEnded, false);
  deepEqual([peer.read(), peer.tcp.readEnded, peer.tcp.state], ["reply", true, "time-wait"]);
});

Deno.test("after the peer's FIN we can still send", () => {
  const peer = peerIn("close-wait");
  deepEqual(peer.write(5), [". 1:6 ack 2"]);
  peer.tcp.end();
  deepEqual(peer.poll(), ["F. 6 ack 2"]);
  peer.send(".", { seq: 2, ack: 6 });
  equal(peer.tcp.state, "last-ack");
  peer.send(".", { seq: 2, ack: 7 });
  deepEqual([peer.tcp.state, peer.tcp.error], ["closed", undefined]);
});

Deno.test("FINs that cross, or come with the ACK of ours, lead to TIME-WAIT", () => {
  const [closing, finWait] = [peerIn("closing"), peerIn("fin-wait-1")];
  closing.send(".", { seq: 2, ack: 2 });
  deepEqual(finWait.send("F.", { ack: 2 }), [". 2 ack 2"]);
  deepEqual([closing.tcp.state, finWait.tcp.state], ["time-wait", "time-wait"]);
});

Deno.test("TIME-WAIT ignores a RST, and restarts only on a repeated FIN", () => {
  const peer = peerIn("time-wait");
  peer.now = 30_000;
  deepEqual(peer.send("F.", { ack: 2 }), [". 2 ack 2"]);
  peer.now = 40_000;
  deepEqual([...peer.send("R", { seq: 2 }), ...peer.send(".", { seq: 2, ack: 2 })], []);
  deepEqual(peer.wait(), [50_000]);
  deepEqual([peer.tcp.state, peer.tcp.error], ["closed", undefined]);
});

Deno.test("TIME-WAIT takes the exact RST that answers its challenge to a SYN", () => {
  const peer = peerIn("time-wait");
  deepEqual(peer.send("S", { seq: -5000 }), [". 2 ack 2"]);
  peer.send("R", { seq: 3 });
  equal(peer.tcp.state, "time-wait");
  peer.send("R", { seq: 2 });
  deepEqual([peer.tcp.state, peer.tcp.error], ["closed", undefined]);
});

Deno.test("only a later SYN supersedes, and only TIME-WAIT", () => {
  const isSuperseded = (state, distance) => {
    const { tcp, last } = peerIn(state);
    return tcp.isSupersededBy({ ...last, flags: TcpFlag.Syn, seq: (last.ack + distance) >>> 0 });
  };
  ok(isSuperseded("time-wait", 100));
  ok(!isSuperseded("time-wait", -100) && !isSuperseded("established", 100));
});

Deno.test("keep-alive is off by default, and an idle connection holds nothing", () => {
  const peer = peerIn("established");
  peer.write(10);
  peer.send(".", { ack: 11, data: "abc" });
  peer.read();
  peer.wait();
  deepEqual([peer.tcp.deadline, peer.tcp.memoryUsed], [Infinity, 0]);
});

Deno.test("keep-alive spares a peer that answers, and gives up on one that does not", () => {
  const peer = peerIn("established", { keepAliveMs: 8000, maxRetries: 2 });
  for (let round = 0; round < 5; round++) {
    deepEqual(peer.wait(), [8000, ". 0 ack 1"]);
    peer.send(".");
  }
  deepEqual(peer.wait(), [8000, ". 0 ack 1"]);
  deepEqual(peer.wait(), [2000, ". 0 ack 1"]);
  deepEqual(peer.wait(), [2000, "R. 1 ack 1"]);
  equal(peer.tcp.error.code, "timeout");
});

Deno.test("two ends that each saw the other's window shrink still finish", () => {
  const ends = [
    new TcpConnection({ localPort: 1, remotePort: 2, mss: 100 }),
    new TcpConnection({ localPort: 2, mss: 100 }),
  ];
  let now = 0;
  const pass = (side, arrives = true) => {
    for (let segment; (segment = ends[side].poll(now));) {
      if (arrives) ends[1 - side].receive(segment, now);
    }
  };
  for (const side of [0, 1, 0]) pass(side);
  // Three segments each way arrive with a shut window, and the ACKs for them are lost.
  const flights = ends.map((end) => {
    end.write(new Uint8Array(300));
    return [end.poll(now), end.poll(now), end.poll(now)];
  });
  flights.forEach((flight, side) => {
    for (const segment of flight) ends[1 - side].receive({ ...segment, window: 0 }, now);
  });
  for (const side of [0, 1]) pass(side, false);
  for (; now < 5000; now += 10) for (const side of [0, 1]) pass(side);
  deepEqual(ends.map((end) => end.bufferedAmount), [0, 0]);
});

Deno.test("a setting that makes no sense is a RangeError", () => {
  const bad = { mss: 0, maxReceiveBufferSize: 2 ** 31, keepAliveMs: 0, timeWaitMs: NaN };
  for (const [name, value] of Object.entries(bad)) {
    throws(() => new TcpConnection({ localPort: 1, [name]: value }), RangeError);
  }
});

Deno.test("a caller's mistake throws, naming the field", () => {
  const bad = { localPort: 65_536, remotePort: "80", initialSequence: NaN, reserveMemory: 1 };
  for (const [name, value] of Object.entries(bad)) {
    throws(() => new TcpConnection({ localPort: 1, [name]: value }), new RegExp(`${name} must`));
  }
  const { tcp, last } = peerIn("established");
  throws(() => tcp.write("text"), /data must/);
  throws(() => tcp.poll(), /now must/);
  throws(() => tcp.receive(last), /now must/);
  throws(() => tcp.limitBuffers(NaN), /receiveSize must/);
});
