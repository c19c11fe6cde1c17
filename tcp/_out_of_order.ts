import { copy } from "../internal/bytes.ts";
import type { SackBlock } from "./options.ts";

interface Piece {
  start: number;
  end: number;
  data: Uint8Array;
  /** Higher for pieces that arrived later. */
  arrival: number;
}

/** As many as fit in a header (RFC 2018 §3). */
const MAX_SACK_BLOCKS = 4;
/** Roughly what the runtime spends on one piece besides its data. */
export const PIECE_OVERHEAD = 256;

/** Data that arrived ahead of a gap. */
export class OutOfOrderQueue {
  /** The memory held. */
  capacity = 0;
  /** In sequence order, never overlapping. */
  readonly #pieces: Piece[] = [];
  #arrivals = 0;

  get length(): number {
    return this.#pieces.length;
  }

  /** Copies in the parts of `data` that are new. */
  insert(start: number, data: Uint8Array): void {
    const end = start + data.length;
    const arrival = ++this.#arrivals;
    let index = this.#pieces.findLastIndex((piece) => piece.end <= start) + 1;
    for (let at = start; at < end; at = this.#pieces[index++].end) {
      const gapEnd = Math.min(end, this.#pieces[index]?.start ?? end);
      if (gapEnd <= at) {
        this.#pieces[index].arrival = arrival;
        continue;
      }
      const part = copy(data.subarray(at - start, gapEnd - start));
      this.#pieces.splice(index, 0, { start: at, end: gapEnd, data: part, arrival });
      this.capacity += part.length + PIECE_OVERHEAD;
    }
  }

  /** Removes the first piece if `nxt` has reached it, and returns its part from `nxt` on. */
  shift(nxt: number): Uint8Array | undefined {
    const piece = this.#pieces[0];
    if (!piece || piece.start > nxt) return;
    this.#pieces.shift();
    this.capacity -= piece.data.length + PIECE_OVERHEAD;
    return piece.data.subarray(nxt - piece.start);
  }

  clear(): void {
    this.#pieces.length = this.capacity = 0;
  }

  /** The runs of data held, the most recently changed first (RFC 2018 §4). */
  sackBlocks(): SackBlock[] {
    const runs: Omit<Piece, "data">[] = [];
    for (const { start, end, arrival } of this.#pieces) {
      const run = runs.at(-1);
      if (run?.end !== start) runs.push({ start, end, arrival });
      else {
        run.end = end;
        run.arrival = Math.max(run.arrival, arrival);
      }
    }
    return runs.sort((a, b) => b.arrival - a.arrival).slice(0, MAX_SACK_BLOCKS);
  }
}
