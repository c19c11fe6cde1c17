import { equal, ok } from "node:assert/strict";
import { createInitialSequence, TcpConnection } from "./mod.ts";

const tuple = { localAddress: 1, localPort: 2, remoteAddress: 3, remotePort: 4 };

Deno.test("one tuple's numbers rise every 4 µs", () => {
  const next = createInitialSequence();
  equal((next(tuple, 1000) - next(tuple, 0)) >>> 0, 250_000);
});

Deno.test("each field of the tuple, and the secret, stirs every bit", () => {
  const next = createInitialSequence();
  const sources = [
    ...Object.keys(tuple).map((field) => (index) => next({ ...tuple, [field]: index }, 0)),
    () => createInitialSequence()(tuple, 0),
    () => new TcpConnection({ localPort: 1, remotePort: 2 }).poll(0).seq,
  ];
  for (const source of sources) {
    const changes = Array.from({ length: 400 }, (_, i) => source(2 * i) ^ source(2 * i + 1));
    for (let bit = 0; bit < 32; bit++) {
      const flips = changes.filter((change) => change >>> bit & 1).length;
      ok(flips > 120 && flips < 280, `bit ${bit} flipped ${flips} times in 400`);
    }
  }
});

Deno.test("every word of an IPv6 address counts", () => {
  const next = createInitialSequence();
  const tuple = { localAddress: 0n, localPort: 80, remoteAddress: 0n, remotePort: 1 };
  const numbers = ["localAddress", "remoteAddress"].flatMap((field) =>
    [0n, 32n, 64n, 96n].map((shift) => next({ ...tuple, [field]: 1n << shift }, 0))
  );
  equal(new Set(numbers).size, 8);
});
