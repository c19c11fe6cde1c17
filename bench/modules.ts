import { asView } from "../internal/bytes.ts";
import { sumWords } from "../internal/checksum.ts";
import { DNS_CONTESTS } from "./dns.ts";
import { HTTP_CONTESTS } from "./http.ts";
import { type Contest, interleave, type Table } from "./measure.ts";

const ROUND_MS = 30;
const BATCH = 200;

/** At the offset of a TCP header in a frame, which is no multiple of four. */
const segment = crypto.getRandomValues(new Uint8Array(1514)).subarray(34);

const CHECKSUM: Contest = {
  name: "Checksum of 1,480 bytes",
  peerName: "a loop over byte pairs",
  ours: () => sumWords(asView(segment), segment.length),
  peer() {
    let sum = 0;
    for (let at = 0; at < segment.length; at += 2) sum += segment[at] << 8 | segment[at + 1];
    return sum % 0xffff;
  },
};

/** Keeps results alive, so that no call is optimised away. */
const sink: unknown[] = [];

/** Thousands of operations a second. */
function rate(operation: () => unknown): number {
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < ROUND_MS; count += BATCH) {
    for (let index = 0; index < BATCH; index++) sink[0] = operation();
  }
  return count / (performance.now() - start);
}

export async function benchModules(isQuick: boolean): Promise<Table[]> {
  const rows = [];
  for (const { name, peerName, ...sides } of [...HTTP_CONTESTS, ...DNS_CONTESTS, CHECKSUM]) {
    const [[ours], [peer]] = await interleave(isQuick ? 5 : 15, [
      () => [rate(sides.ours)],
      () => [rate(sides.peer)],
    ]);
    rows.push([name, ours, peerName, peer, ours / peer]);
  }
  const columns = ["Operation", "Ours, thousands/s", "Peer", "Peer, thousands/s", "Ratio"];
  return [{ title: "Modules alone", columns, rows }];
}
