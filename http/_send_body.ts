import { concat } from "../internal/bytes.ts";
import { systemClock } from "../internal/clock.ts";
import { checkRange } from "../internal/checks.ts";
import { ignore } from "../internal/errors.ts";
import type { BodyReader } from "./message.ts";
import type { MessageWriter } from "./writers.ts";

/** Up to this size, copying parts together costs less than sending them one by one. */
const MAX_JOINED_SIZE = 16384;

/** Takes chunks in order at once, and resolves when there is room for more. It never rejects. */
export type Send = (chunks: Uint8Array[], isLast: boolean) => Promise<void> | undefined;

/** Joins small parts, so that they share a packet, and drops empty ones. */
export function pack(parts: Uint8Array[]): Uint8Array[] {
  parts = parts.filter((part) => part.length > 0);
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  return parts.length > 1 && size <= MAX_JOINED_SIZE ? [concat(parts)] : parts;
}

/**
 * Sends a message whose body is streamed. Two things wait one turn of the event loop, at most, for
 * the body's next move: the head, so that a body in one piece goes with it and gets a length; and
 * the last piece of a stated length, so that a body which runs over never looks whole.
 */
export async function sendStreamed(
  writer: MessageWriter,
  body: BodyReader,
  length: number | undefined,
  send: Send,
  isHeadSent = false,
): Promise<void> {
  checkRange("length", length ?? 0, 0, Number.MAX_SAFE_INTEGER);
  let size = 0;
  let heldPiece: Uint8Array | undefined;
  let cancelTimer: (() => void) | undefined;

  /** Sends whatever is waiting. It runs when the body moves, or else when the turn is over. */
  function flush(isLast = false): Promise<void> | undefined {
    cancelTimer?.();
    cancelTimer = undefined;
    const parts = [];
    if (!isHeadSent) parts.push(writer.head(length));
    if (heldPiece) parts.push(writer.data(heldPiece));
    if (isLast) parts.push(writer.end());
    isHeadSent = true;
    heldPiece = undefined;
    return send(pack(parts), isLast);
  }

  try {
    while (true) {
      const isWaiting = !isHeadSent || heldPiece !== undefined;
      // Not an injected clock: this yields rather than waits, and must not stop with a fake one.
      if (isWaiting) cancelTimer ??= systemClock.schedule(1, flush);
      const { done, value: piece } = await body.read();
      if (done) break;
      if (!ArrayBuffer.isView(piece)) throw new TypeError("Body must be bytes");
      if (piece.length === 0) continue;
      size += piece.length;

      const runsOver = length !== undefined && size > length;
      // Once the head has stated the length this is an error. Until then, the length can be dropped.
      if (runsOver && isHeadSent) break;
      if (runsOver) length = undefined;

      if (heldPiece) await flush();
      heldPiece = piece;
      const mayBeLast = !isHeadSent || size === length;
      if (!mayBeLast) await flush();
    }
    length ??= size;
    checkRange("Body size", size, length, length);
  } catch (error) {
    body.cancel(error).catch(ignore);
    const wouldLookWhole = length !== undefined && size >= length;
    if (wouldLookWhole) heldPiece = undefined;
    await flush();
    throw error;
  }
  await flush(true);
}
