import { EMPTY } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import type { WispError, WispStream } from "../../wisp/mod.ts";
import { CUT, meter } from "../_wisp/meter.ts";
import type { Connection } from "./_connector.ts";

const VOLUNTARY = 0x02;
/** An upload of up to this size fits in the buffer of the server's socket to the target. */
const SMALL_UPLOAD_SIZE = 65536;
const MAX_PADDING_PACKETS = 1024;
/** After a reset, how long the server's queue may stand still before it is given up. */
const MAX_STALL_MS = 30_000;
/** How much may be written to a closed stream, and lost, while its reader catches up. */
const MAX_LOST_SIZE = 1048576;

/** Presents a client's stream as web streams. */
export function toWebStreams(
  stream: WispStream,
  { session, transport, brake }: Connection,
  { clock, quietMs }: { clock: Clock; quietMs: number },
  options: DialOptions,
): ByteStream {
  const charge = meter(stream, options);
  let source!: ReadableStreamDefaultController<Uint8Array>;
  let sink: WritableStreamDefaultController | undefined;
  let reading = false;
  let readAll = false;
  let sentSize = 0;
  let lostSize = 0;
  let wakeWriter = ignore;
  let cancelTimer = ignore;
  /** Whether the writer is done, and only silence can tell that the target is too. */
  let lingering = false;
  let isWriting = false;
  /** Whether the target has been silent since the last write. */
  let isUnanswered = false;
  let flushing: Promise<void> | undefined;
  let isFlushed = false;
  let resetError: NetworkError | undefined;

  function update(): void {
    while (resetError && stream.read());
    if (reading && stream.bufferedSize) {
      reading = false;
      source.enqueue(stream.read()!);
    }
    charge();
    brake.update(stream);
    wakeWriter();
    const { error } = stream;
    const isVoluntary = (error as WispError | undefined)?.reason === VOLUNTARY;
    const closedCleanly = isVoluntary && (stream.ended || stream.isUdp);
    const ended = stream.ended || closedCleanly;
    if (error) cancelTimer();
    else if (lingering) linger();
    if (stream.bufferedSize) return;
    if (!readAll && (ended || error)) {
      readAll = true;
      if (ended) source.close();
      else source.error(error);
    }
    // After a clean close the writer may still close cleanly too.
    if (error && !closedCleanly) sink?.error(error);
  }

  function after(delayMs: number, callback: () => void): void {
    cancelTimer();
    if (!stream.error) cancelTimer = clock.schedule(delayMs, callback);
  }

  function linger(): void {
    if (resetError) return;
    lingering = true;
    after(quietMs, () => {
      if (stream.bufferedSize || brake.paused) return linger();
      stream.close(VOLUNTARY, new NetworkError("timeout", "Closed a quiet Wisp stream"));
    });
  }

  /** Fails both web streams at once. Writes that had resolved still reach the target. */
  function reset(): void {
    if (resetError) return;
    resetError = new NetworkError("reset", "Aborted the Wisp stream");
    readAll = true;
    reading = lingering = false;
    source.error(resetError);
    if (isWriting || !mayBeQueued()) cut();
    else {
      sink?.error(resetError);
      after(MAX_STALL_MS, cut);
      flushServer().then(cut);
    }
    update();
  }

  function cut(): void {
    stream.close(CUT, resetError);
  }

  async function write(chunk: Uint8Array): Promise<void> {
    do {
      if (transport.full) await transport.drain();
      while (!stream.room && !stream.error) await new Promise<void>((wake) => wakeWriter = wake);
      if (stream.error) {
        // Failing at once would make the caller give up on data that it has yet to read.
        lostSize += chunk.length + 1;
        if (stream.bufferedSize && lostSize < MAX_LOST_SIZE) return;
        throw stream.error;
      }
      if (stream.isUdp && chunk.length > stream.room) return;
      const part = chunk.subarray(0, stream.room);
      stream.write(part);
      sentSize += part.length;
      if (part.length) isUnanswered = true;
      chunk = chunk.subarray(part.length);
    } while (chunk.length);
  }

  /** Whether a CLOSE now could cost written data: some servers discard their queue at one. */
  function mayBeQueued(): boolean {
    if (stream.hasFlow || stream.isUdp || stream.error || isFlushed) return false;
    return isUnanswered || sentSize > SMALL_UPLOAD_SIZE;
  }

  /**
   * The server's credit shows that its queue has moved on, so empty packets that fill it twice over
   * are through only when the upload has left it.
   */
  function flushServer(): Promise<void> {
    return flushing ??= pad().catch(ignore);
  }

  async function pad(): Promise<void> {
    let packets = Math.min(2 * session.packetCredit + 1, MAX_PADDING_PACKETS);
    while (packets-- && !stream.error) {
      await write(EMPTY);
      if (resetError) after(MAX_STALL_MS, cut);
    }
    isFlushed = true;
  }

  const readable = new ReadableStream<Uint8Array>({
    start: (controller) => void (source = controller),
    pull() {
      reading = true;
      update();
    },
    cancel: reset,
  }, { highWaterMark: 0 });

  const writable = new WritableStream<Uint8Array>({
    start(controller) {
      sink = controller;
      // Unlike the `abort` method, the signal does not wait for a write that has no credit.
      controller.signal.onabort = () => {
        sink = undefined;
        reset();
      };
    },
    async write(chunk) {
      try {
        checkBytes(chunk, "A chunk");
      } catch (error) {
        // The writable has failed for good, so nothing else would end the stream.
        sink = undefined;
        reset();
        throw error;
      }
      isWriting = true;
      await write(chunk);
      isWriting = false;
    },
    async close() {
      if (lostSize) throw stream.error;
      if (stream.isUdp) return stream.close(VOLUNTARY);
      stream.end();
      await transport.drain(0);
      if (stream.hasFlow || resetError) return;
      // The delay spares the padding when the target answers and closes promptly, as most do.
      if (!mayBeQueued()) return linger();
      after(quietMs / 5, () => mayBeQueued() ? flushServer().then(linger) : linger());
    },
  });

  stream.onChange = () => {
    if (stream.bufferedSize) isUnanswered = false;
    update();
  };
  update();
  return { readable, writable };
}
