import { ignore } from "../../internal/errors.ts";
import { Input, malformed } from "./_input.ts";
import { readRecords } from "./_pcap.ts";
import { readBlocks, SECTION_HEADER } from "./_pcapng.ts";
import type { CapturedPacket } from "./packet.ts";

/**
 * Reads a pcap or pcapng file as it arrives, holding one record at a time. A file that is damaged
 * or cut in mid-record gives the packets that came before, and then a `DecodeError`. The source is
 * cancelled if reading stops early.
 */
export function readPcap(
  source: Uint8Array | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>,
): AsyncGenerator<CapturedPacket, void, undefined> {
  if (ArrayBuffer.isView(source)) return readChunks(whole(source));
  if ("getReader" in Object(source)) {
    return readChunks(chunksOf(source as ReadableStream<Uint8Array>));
  }
  if (Symbol.asyncIterator in Object(source)) return readChunks(source);
  throw new TypeError("source must be a Uint8Array, a ReadableStream or an async iterable");
}

async function* readChunks(source: AsyncIterable<Uint8Array>) {
  const chunks = source[Symbol.asyncIterator]();
  const input = new Input(chunks);
  try {
    if (await input.isAtEnd()) throw malformed("file", "empty");
    const start = await input.read(4);
    yield* start.getUint32(0) === SECTION_HEADER ? readBlocks(input) : readRecords(input, start);
  } finally {
    await chunks.return?.();
  }
}

async function* whole(file: Uint8Array): AsyncGenerator<Uint8Array> {
  yield file;
}

/** Safari's streams cannot be iterated. */
async function* chunksOf(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    reader.cancel().catch(ignore);
  }
}
