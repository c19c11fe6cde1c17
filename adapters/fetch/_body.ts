import type { BodyReader } from "../../http/mod.ts";
import { statedLength } from "../../internal/content_length.ts";

const MAX_READ_SIZE = 65536;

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
      const filled = result.value?.length ?? 0;
      // Out of TLS, pieces are of 16 KiB however much room there is.
      size = filled === size ? MAX_READ_SIZE : Math.max(filled + 1, size >> 1);
      return result;
    },
    cancel: (reason) => reader.cancel(reason),
  };
}
