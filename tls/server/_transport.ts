import { checkBytes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";

/** How long a client has to take what was sent before a failure, until it is reset anyway. */
const LINGER_MS = 2000;

/** The client's stream. Writes keep their order, though their bytes may be still to come. */
export class Transport {
  readonly reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly writer: WritableStreamDefaultWriter<Uint8Array>;
  /** Settles when the stream has taken all that was sent so far. It is never left unhandled. */
  flushed: Promise<void> = Promise.resolve();

  constructor({ readable, writable }: ByteStream) {
    this.reader = readable.getReader();
    this.writer = writable.getWriter();
  }

  /** Gives `undefined` at the stream's end. */
  async read(): Promise<Uint8Array | undefined> {
    const { done, value } = await this.reader.read();
    if (!done) checkBytes(value, "A stream's chunk");
    return value;
  }

  send(output: Promise<Uint8Array> | undefined): void {
    if (!output) return;
    this.flushed = Promise.all([output, this.flushed]).then(([bytes]) => this.writer.write(bytes));
    this.flushed.catch(ignore);
  }

  close(): Promise<void> {
    return this.flushed.then(() => this.writer.close());
  }

  /** Discards the rest of the input, so that the stream can end without a reset. */
  async drain(): Promise<void> {
    while (await this.read());
  }

  reset(reason: unknown): void {
    this.writer.abort(reason).catch(ignore);
    this.reader.cancel(reason).catch(ignore);
  }

  /** A reset would overtake what was just sent, so it waits a moment for `lastWords` to be over. */
  resetAfter(lastWords: Promise<unknown>, clock: Clock, reason: unknown): void {
    const reset = () => this.reset(reason);
    const cancelTimer = clock.schedule(LINGER_MS, reset);
    lastWords.then(reset, reset).then(cancelTimer);
  }
}
