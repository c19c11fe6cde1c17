// Bytes that come from a function: piece by piece, and then `undefined`.

import { EMPTY } from "./bytes.ts";

/**
 * Reads into one buffer until the end, or until more than `limit` bytes are in. The buffer starts
 * at `sizeHint` and doubles, so that tiny pieces cost no more than large ones. `charge` is told of
 * each growth, and stops the reading by throwing.
 */
export async function collect(
  read: () => Promise<Uint8Array | undefined>,
  limit: number,
  sizeHint: number,
  charge: (bytes: number) => void,
): Promise<Uint8Array<ArrayBuffer>> {
  let buffer = EMPTY;
  let size = 0;
  const grow = (capacity: number) => {
    charge(capacity - buffer.length);
    const larger = new Uint8Array(capacity);
    larger.set(buffer.subarray(0, size));
    buffer = larger;
  };
  grow(sizeHint);
  for (let piece; size <= limit && (piece = await read());) {
    const needed = size + piece.length;
    if (needed > buffer.length) grow(Math.max(needed, Math.min(2 * size, limit)));
    buffer.set(piece, size);
    size = needed;
  }
  return buffer.subarray(0, size);
}

/** A stream that reads only when it is read. */
export function toStream(
  read: () => Promise<Uint8Array | undefined>,
  cancel?: (reason: unknown) => Promise<void>,
): ReadableStream {
  return new ReadableStream({
    async pull(controller) {
      const piece = await read();
      if (piece) controller.enqueue(piece);
      else controller.close();
    },
    cancel,
  }, { highWaterMark: 0 });
}
