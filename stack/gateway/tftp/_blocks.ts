import { checkBytes, checkRange } from "../../../internal/checks.ts";
import { ignore } from "../../../internal/errors.ts";
import type { TftpFile } from "./types.ts";

const NUL = 0, LF = 10, CR = 13;

/** A file that is being read. */
export interface OpenFile {
  size: number | undefined;
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

/** Takes over what user code gave as a file. Its stream is cancelled when `signal` aborts. */
export function openFile(file: TftpFile | Uint8Array, signal: AbortSignal): OpenFile {
  if (ArrayBuffer.isView(file)) return { size: file.length, chunks: [file] };
  if (typeof file.readable?.getReader !== "function") {
    throw new TypeError("A TFTP file must be a Uint8Array, or have a stream as its readable");
  }
  const reader = file.readable.getReader();
  const cancel = () => void reader.cancel().catch(ignore);
  if (signal.aborted) cancel();
  signal.addEventListener("abort", cancel);
  const { size } = file;
  if (size !== undefined) checkRange("A TFTP file's size", size, 0, Number.MAX_SAFE_INTEGER);
  return { size, chunks: readChunks(reader, size) };
}

async function* readChunks(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  size: number | undefined,
): AsyncGenerator<Uint8Array> {
  let total = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    checkBytes(next.value, "A chunk of a TFTP file");
    total += next.value.length;
    if (total > (size ?? total)) throw new Error(`A TFTP file is longer than its ${size} bytes`);
    yield next.value;
  }
  if (total < (size ?? total)) throw new Error(`A TFTP file ended at ${total} of ${size} bytes`);
}

/** Turns LF into CR LF, and CR into CR NUL (RFC 764). The size is then unknown. */
export function toNetascii({ chunks }: OpenFile): OpenFile {
  const STEP = 16 * 1024;
  async function* convert() {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += STEP) {
        const converted = [];
        for (const byte of chunk.subarray(at, at + STEP)) {
          if (byte === LF) converted.push(CR, LF);
          else if (byte === CR) converted.push(CR, NUL);
          else converted.push(byte);
        }
        yield Uint8Array.from(converted);
      }
    }
  }
  return { size: undefined, chunks: convert() };
}

/** Cuts a file into blocks, each lent until the next. A short or empty one marks the end. */
export async function* blocksOf({ chunks }: OpenFile, size: number): AsyncGenerator<Uint8Array> {
  const block = new Uint8Array(size);
  let filled = 0;
  for await (let chunk of chunks) {
    while (filled + chunk.length >= size) {
      block.set(chunk.subarray(0, size - filled), filled);
      chunk = chunk.subarray(size - filled);
      filled = 0;
      yield block;
    }
    block.set(chunk, filled);
    filled += chunk.length;
  }
  yield block.subarray(0, filled);
}
