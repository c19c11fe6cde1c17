import { setImmediate } from "node:timers/promises";
import { checkBytes } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import { shortcuts } from "../../internal/shortcuts.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { type OpenSockets, socketError } from "./errors.ts";
import { whenSent } from "./linger.ts";
import type { HostTcpSocket } from "./types.ts";

type ReadResult = ReadableStreamReadResult<Uint8Array>;

/** A smaller chunk costs more to free by hand than to leave to the collector. */
const WORTH_FREEING_SIZE = 16 * 1024;

/**
 * A socket as web streams. `open` holds a way to end it at once, until it is freed. A failure loses
 * nothing that was taken: what the peer sent is read before the error, and what was written is sent
 * before the reset.
 */
export function toStreams(socket: HostTcpSocket, target: Address, open: OpenSockets): ByteStream {
  let reading: ReadableStreamDefaultController<Uint8Array>;
  let writing: WritableStreamDefaultController;
  let lastRead: Promise<Uint8Array | undefined> | undefined;
  /** The chunk that the shortcut gave last. */
  let lent: Uint8Array | undefined;
  let isWriting = false;
  let hasReadEnded = false;
  let hasWriteEnded = false;
  /** Why the connection failed. The readable side may not have been told yet. */
  let failure: unknown;
  let isAborted = false;
  let isUsed = false;

  function errorStreams(reason: unknown): void {
    failure ??= reason;
    reading.error(failure);
    writing.error(failure);
  }

  function endNow(reason: unknown): void {
    if (!open.delete(endNow)) return;
    errorStreams(reason);
    // A stream that was written to its end is whole, so the kernel may finish sending it.
    if (hasWriteEnded && socket.isSending()) socket.close();
    else socket.reset();
  }

  function abort(cause: unknown): void {
    if (isAborted || !open.has(endNow)) return;
    isAborted = true;
    const reason = new NetworkError("reset", "The connection was aborted", { cause });
    // To abort in the middle of a write is to give up on a stalled peer.
    if (isWriting) return endNow(reason);
    errorStreams(reason);
    whenSent(socket, lastRead, () => open.delete(endNow) && socket.reset());
  }

  function failToRead(error: unknown): void {
    endNow(socketError(error, target));
  }

  function failToWrite(error: unknown): never {
    isWriting = false;
    failure ??= socketError(error, target);
    if (hasReadEnded) endNow(failure);
    throw failure;
  }

  function closeIfEnded(): void {
    if (hasReadEnded && hasWriteEnded && open.delete(endNow)) socket.close();
  }

  async function endReading(): Promise<void> {
    // The kernel reports a reset once. If a write took it, this end is not a clean one.
    if (isWriting) await setImmediate();
    if (isAborted) return;
    if (failure) return endNow(failure);
    reading.close();
    hasReadEnded = true;
    closeIfEnded();
  }

  async function write(chunk: Uint8Array): Promise<void> {
    try {
      checkBytes(chunk, "A chunk");
    } catch (error) {
      abort(failure = error);
      throw error;
    }
    if (failure) throw failure;
    isWriting = true;
    await socket.write(chunk).catch(failToWrite);
    isWriting = false;
    // Node reports success for a write that a reset cut short.
    if (failure) throw failure;
  }

  function readPastStream(readEnd: () => Promise<ReadResult>): Promise<ReadResult> {
    if (lent) freeNow(lent);
    lent = undefined;
    if (isAborted || hasReadEnded) return readEnd();
    lastRead = socket.read();
    return lastRead.then<ReadResult, ReadResult>(
      (value) => {
        if (!value || isAborted) return endReading().then(readEnd, readEnd);
        lent = value;
        return { done: false, value };
      },
      (error) => {
        failToRead(error);
        return readEnd();
      },
    );
  }

  function writePastStream(chunk: Uint8Array): Promise<void> {
    const written = write(chunk);
    return chunk.length < WORTH_FREEING_SIZE ? written : written.then(() => freeNow(chunk));
  }

  const deliver = (chunk?: Uint8Array) => chunk ? reading.enqueue(chunk) : endReading();

  const readable = new ReadableStream<Uint8Array>({
    start: (controller) => void (reading = controller),
    pull() {
      isUsed = true;
      lastRead = socket.read();
      return lastRead.then(deliver, failToRead);
    },
    cancel: abort,
  }, { highWaterMark: 0 });

  const writable = new WritableStream<Uint8Array>({
    start(controller) {
      writing = controller;
      // The sink's own `abort` would wait for a write that a stalled peer never takes. Bun 1.3 has
      // only that.
      controller.signal?.addEventListener("abort", () => {
        queueMicrotask(() => abort(controller.signal.reason));
      });
    },
    write(chunk) {
      isUsed = true;
      return write(chunk);
    },
    async close() {
      await socket.closeWrite().catch(failToWrite);
      hasWriteEnded = true;
      closeIfEnded();
    },
    abort,
  });

  open.add(endNow);
  shortcuts.set(readable, {
    writable,
    isUnused: () => !isUsed,
    read: readPastStream,
    write: writePastStream,
  });
  return { readable, writable };
}

/**
 * Empties a chunk that has its buffer to itself, so that the next one reuses that memory. Left to the
 * collector, each chunk of a transfer faults in fresh pages. Node 20 has no way to do this.
 */
function freeNow({ buffer, length }: Uint8Array): void {
  if (length < WORTH_FREEING_SIZE || buffer.byteLength !== length) return;
  (buffer as Partial<ArrayBuffer>).transfer?.(0);
}
