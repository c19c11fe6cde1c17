// The proxy streams uploads, and each runtime's fetch must be told in its own way to keep their
// Content-Length. Many sites, such as object stores, refuse a chunked upload.

import { statedLength } from "../../internal/content_length.ts";
import type { FetchConfig } from "../_fetch/config.ts";

/** Up to this size, it is worth Node's copy of an upload to be able to show a redirect. */
const MAX_COPIED_SIZE = 4 << 20;

const workerd = globalThis as unknown as { FixedLengthStream: new (n: number) => TransformStream };

/** The runtime's fetch, for requests whose bodies may be streams of a stated length. */
export function streamingFetch(runtime: FetchConfig["runtime"]): FetchConfig["fetch"] {
  return (url, init) => {
    const { body } = init;
    const length = body instanceof ReadableStream && statedLength(new Headers(init.headers));
    if (!length) return fetch(url, init);
    const stream = body as ReadableStream;
    if (runtime === "deno") init.body = asBlob(stream, length) ?? stream;
    if (runtime === "workerd") {
      init.body = stream.pipeThrough(new workerd.FixedLengthStream(length));
    }
    if (runtime === "node" && length <= MAX_COPIED_SIZE) init.redirect = "manual";
    return fetch(url, init);
  };
}

/** Deno states the length of a blob but not of a stream, and it reads a blob by its `stream()`. */
function asBlob(stream: ReadableStream, size: number): Blob | undefined {
  const blobOf = (source: ReadableStream) =>
    Object.defineProperties(new Blob(), { size: { value: size }, stream: { value: () => source } });
  // A Deno that read blobs in another way would send an empty body.
  const trial = new ReadableStream();
  if (new Response(blobOf(trial)).body === trial) return blobOf(stream);
}
