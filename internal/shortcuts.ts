// A way past the queues of web streams, for a caller that has one read and one write under way at
// most. Until the compiler has warmed up, those queues are a fifth of a small request's cost.

import type { ByteStream } from "./streams.ts";

type Reader = ReadableStreamDefaultReader<Uint8Array>;
type Writer = WritableStreamDefaultWriter<Uint8Array>;

/** What stands in for a reader's `read` and a writer's `write`. All else goes by the streams. */
export interface Shortcut {
  /** The stream that `write` leads to. Whoever has wrapped that must not be passed by. */
  writable: WritableStream<Uint8Array>;
  /** Whether no chunk has been asked of the streams, or given to them. */
  isUnused(): boolean;
  /** Lends a chunk until the next read. Leaves the end of the stream, or its error, to `readEnd`. */
  read(readEnd: Reader["read"]): ReturnType<Reader["read"]>;
  /** Takes the chunk for good, and may empty it once it is written. */
  write(chunk: Uint8Array): Promise<void>;
}

/** The shortcut of each readable stream that has one. */
export const shortcuts = new WeakMap<ReadableStream<Uint8Array>, Shortcut>();

/** Has the `reader` and `writer` of `stream` take its shortcut, if it has one. */
export function takeShortcut(stream: ByteStream, reader: Reader, writer: Writer): void {
  const shortcut = shortcuts.get(stream.readable);
  if (shortcut?.writable !== stream.writable || !shortcut.isUnused()) return;
  const readEnd = reader.read.bind(reader);
  reader.read = () => shortcut.read(readEnd);
  writer.write = shortcut.write;
}
