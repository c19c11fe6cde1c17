import type { BodyReader } from "../../http/mod.ts";
import { statedLength } from "../../internal/content_length.ts";

/** An estimate of what a runtime holds for one fetch: its connection, and what it reads ahead. */
export const FETCH_SIZE = 256 << 10;
const MAX_READ_SIZE = 65536;

/** What a fetch gave, and how it was asked for. */
export interface Fetched {
  response: Response;
  body?: BodyReader;
  /** The names of the guest's fields that were left out. */
  droppedHeaders?: string[];
  /** Whether it came through our own CORS proxy, so that its fields are whole and true. */
  isRelayed?: boolean;
  /** Whether it answers a HEAD to which `Range: bytes=0-` was added. */
  isRangeAdded?: boolean;
  /** Whether the guest has been shown the redirect that led to it. */
  isHeld?: boolean;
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
