import { checkRange } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import type { LinkListener } from "../../stack/mod.ts";
import { MAX_FRAME_LENGTH, PREFIX_LENGTH } from "./_deframer.ts";

/** A batch takes no more frames once it is this long. */
const FULL_LENGTH = 64 << 10;

/** Writes frames many to a chunk. One chunk is on its way while the next one fills. */
export class BatchWriter {
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #listener: Pick<LinkListener, "ready" | "closed">;
  readonly #batch = new Uint8Array(FULL_LENGTH + PREFIX_LENGTH + MAX_FRAME_LENGTH);
  readonly #view = new DataView(this.#batch.buffer);
  #length = 0;
  #isWriting = false;
  #owesReady = false;

  constructor(
    writable: WritableStream<Uint8Array>,
    listener: Pick<LinkListener, "ready" | "closed">,
  ) {
    this.#writer = writable.getWriter();
    this.#listener = listener;
  }

  /** As `Link.send`. */
  send(frame: Uint8Array): boolean {
    checkRange("A frame's length", frame.length, 1, MAX_FRAME_LENGTH);
    if (this.#length >= FULL_LENGTH) {
      this.#owesReady = true;
      return false;
    }
    this.#view.setUint32(this.#length, frame.length);
    this.#batch.set(frame, this.#length + PREFIX_LENGTH);
    this.#length += PREFIX_LENGTH + frame.length;
    if (!this.#isWriting) this.#writeAll().catch(this.#listener.closed);
    return true;
  }

  /** Ends the stream after the frames that were taken. */
  close(): void {
    if (this.#length > 0) this.#writeBatch().catch(ignore);
    this.#writer.close().catch(ignore);
  }

  /** Ends the stream so that the peer knows of a failure. */
  abort(error: unknown): void {
    this.#length = 0;
    this.#writer.abort(error).catch(ignore);
  }

  async #writeAll(): Promise<void> {
    this.#isWriting = true;
    await undefined; // so that the rest of this burst joins the batch
    while (this.#length > 0) {
      const written = this.#writeBatch();
      if (this.#owesReady) {
        this.#owesReady = false;
        this.#listener.ready();
      }
      await written;
    }
    this.#isWriting = false;
  }

  #writeBatch(): Promise<void> {
    // A copy, since a stream may keep its chunk after the write is over.
    const chunk = this.#batch.slice(0, this.#length);
    this.#length = 0;
    return this.#writer.write(chunk);
  }
}
