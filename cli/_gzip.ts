import { once } from "node:events";
import { messageOf } from "../internal/errors.ts";

/** No capture's magic number starts with this byte of gzip's (RFC 1952 §2.3.1). */
const GZIP_ID = 0x1f;
/** Input can swell a thousand times, so it is fed a little at a time. */
const SLICE_SIZE = 16 * 1024;

/** The bytes of a capture, gunzipped if need be. All that comes before any damage is given. */
export async function* decompressed(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let gunzip: Gunzip | undefined;
  let isFirst = true;
  for await (const chunk of source) {
    if (isFirst && chunk[0] === GZIP_ID) gunzip = await createGunzip();
    isFirst = false;
    if (!gunzip) yield chunk;
    for (let at = 0; gunzip && at < chunk.length; at += SLICE_SIZE) {
      yield* gunzip(chunk.subarray(at, at + SLICE_SIZE));
    }
  }
  if (gunzip) yield* gunzip();
}

/** Gives the output for some more input or, with none, for the end. */
type Gunzip = (input?: Uint8Array) => AsyncGenerator<Uint8Array>;

/** Deno's `DecompressionStream` refuses joined files, and piping loses output at an error. */
async function createGunzip(): Promise<Gunzip> {
  const stream = (await import("node:zlib")).createGunzip();
  const output: Uint8Array[] = [];
  stream.on("data", (chunk) => output.push(chunk));
  let failure: unknown;
  const ended = once(stream, "end").catch((error) => failure = error);
  return async function* (input) {
    if (!input) stream.end();
    // A write that fails may never call back.
    await Promise.race([ended, new Promise((resolve) => input && stream.write(input, resolve))]);
    yield* output.splice(0);
    if (failure) throw new Error(`Cannot decompress it: ${messageOf(failure)}`);
  };
}
