import { concat } from "../../internal/bytes.ts";
import { ignore } from "../../internal/errors.ts";
import type { MemoryAccount } from "../../stack/mod.ts";

const MAX_GATHERED_SIZE = 128 << 10;

/**
 * Joins the chunks that come while `writable` is busy, and never waits for more. A site's TLS gives
 * 16 KiB at a time, and each write to the guest's TLS waits for a round trip to WebCrypto.
 */
export function gatherWrites(
  writable: WritableStream<Uint8Array>,
  memory?: MemoryAccount,
): WritableStream<Uint8Array> {
  const writer = writable.getWriter();
  /** The batch that waits for the write under way. */
  let next: Batch | undefined;
  /** Settles when all batches so far are written. */
  let written = Promise.resolve();

  function startBatch(): Batch {
    const batch: Batch = { chunks: [], size: 0, charged: 0, turn: written };
    written = written.then(() => {
      next = undefined;
      const chunks = batch.chunks.splice(0);
      return writer.write(chunks.length === 1 ? chunks[0] : concat(chunks));
    }).finally(() => memory?.release(batch.charged));
    written.catch(ignore);
    return batch;
  }

  return new WritableStream({
    start: (controller) => void writer.closed.catch((error) => controller.error(error)),
    write(chunk) {
      const batch = next ??= startBatch();
      batch.chunks.push(chunk);
      batch.size += chunk.length;
      // With no memory to spare, or a chunk that is large already, nothing is held back.
      if (chunk.length > MAX_GATHERED_SIZE || memory?.reserve(chunk.length) === false) {
        return written;
      }
      batch.charged += chunk.length;
      if (batch.size >= MAX_GATHERED_SIZE) return batch.turn;
    },
    close: () => written.then(() => writer.close()),
    abort: (reason) => writer.abort(reason),
  });
}

interface Batch {
  chunks: Uint8Array[];
  size: number;
  charged: number;
  /** Settles when the batches before it are written. */
  turn: Promise<void>;
}
