// A web site on loopback for real guests, and the shell commands that check a transfer with it.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";

export const md5 = (bytes) => createHash("md5").update(bytes).digest("hex");
/** Text, because busybox wget ends a posted file at its first zero byte. */
export const BLOB = new TextEncoder().encode(randomBytes(1 << 19).toString("hex"));

/** Answers a GET with `BLOB`, and a POST with the digest of its body. */
export async function answer(request) {
  return new Response(request.method === "POST" ? md5(await request.bytes()) : BLOB);
}

export function startSite(handler = answer) {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
}

/** Downloads `BLOB`, then uploads what arrived. */
export async function assertTransfers(guest, url) {
  assert.equal(
    await guest.run(`wget -qO /tmp/blob ${url} && md5sum </tmp/blob`),
    `${md5(BLOB)}  -`,
  );
  assert.equal(await guest.run(`wget -qO- --post-file /tmp/blob ${url}`), md5(BLOB));
}

/** Downloads `BLOB` six times at once. */
export async function assertSixDownloads(guest, url) {
  await guest.run(`(for n in 1 2 3 4 5 6; do wget -qO /tmp/six$n ${url} & done; wait)`);
  const digests = (await guest.run("md5sum /tmp/six? && rm /tmp/six?")).match(/^\w{32}/gm);
  assert.deepEqual(digests, Array(6).fill(md5(BLOB)));
}

/** As `assertTransfers`, and checks whether the guest's card saw frames beyond the MTU, in and out. */
export async function assertFrames(guest, url, expected) {
  const counters = async () =>
    (await guest.run(
      "(cd /sys/class/net/eth0/statistics; cat [rt]x_bytes [rt]x_packets rx_errors)",
    ))
      .split("\n").map(Number);
  const before = await counters();
  await assertTransfers(guest, url);
  const [bytesIn, bytesOut, framesIn, framesOut, errors] = (await counters())
    .map((count, index) => count - before[index]);
  const areLarge = { in: bytesIn / framesIn > 1514, out: bytesOut / framesOut > 1514 };
  assert.deepEqual([areLarge, errors], [expected, 0]);
}
