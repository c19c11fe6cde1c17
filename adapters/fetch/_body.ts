import type { BodyReader } from "../../http/mod.ts";
import { EMPTY } from "../../internal/bytes.ts";
import { statedLength } from "../../internal/content_length.ts";

const MAX_READ_SIZE = 65536;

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

/** Puts bytes that were read back in front of the rest. */
export function unread(bytes: Uint8Array, rest: BodyReader): BodyReader {
  let first: Uint8Array | undefined = bytes;
  return {
    read() {
      const value = first;
      first = undefined;
      return value ? Promise.resolve({ done: false, value }) : rest.read();
    },
    cancel: (reason) => rest.cancel(reason),
  };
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

/** Reads a body as pieces, then `undefined`. */
export function piecesOf(body: BodyReader): () => Promise<Uint8Array | undefined> {
  return () => body.read().then(({ done, value }) => done ? undefined : value);
}

/**
 * Reads a body into buffers that fit it. Left to itself, Deno's fetch allocates 64 KiB for every read, even
 * the one that finds the end, and that costs more than all the rest of a small request.
 */
export function fittedReader({ body, headers, type }: Response): BodyReader | undefined {
  let reader: ReadableStreamBYOBReader;
  try {
    if (!body || type === "default") return body?.getReader();
    reader = body.getReader({ mode: "byob" });
  } catch {
    return body?.getReader();
  }
  // The spare byte tells a body that fits from one that may have more.
  const length = statedLength(headers);
  let size = Math.min(length ? length + 1 : 4096, MAX_READ_SIZE);
  return {
    async read() {
      const result = await reader.read(new Uint8Array(size));
      if (result.value?.length === size) size = MAX_READ_SIZE;
      return result;
    },
    cancel: (reason) => reader.cancel(reason),
  };
}
