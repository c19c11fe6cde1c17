import { type LockedChannel, lockStream } from "../../internal/byte_stream.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";

/** How long a client has to take what was sent before a failure, until it is reset anyway. */
const LINGER_MS = 2000;

/** The client's stream. Writes keep their order, though their bytes may be still to come. */
export class Transport {
  readonly channel: LockedChannel;
  /** Settles when the stream has taken all that was sent so far. It is never left unhandled. */
  flushed: Promise<void> = Promise.resolve();

  constructor(stream: ByteStream) {
    this.channel = lockStream(stream);
  }

  send(output: Promise<Uint8Array> | undefined): void {
    if (!output) return;
    this.flushed = Promise.all([output, this.flushed]).then(([bytes]) => this.channel.write(bytes));
    this.flushed.catch(ignore);
  }

  close(): Promise<void> {
    return this.flushed.then(() => this.channel.closeWrite());
  }

  /** Discards the rest of the input, so that the stream can end without a reset. */
  async drain(): Promise<void> {
    while (await this.channel.read());
  }

  /** A reset would overtake what was just sent, so it waits a moment for `sent` to settle. */
  resetAfter(sent: Promise<unknown>, clock: Clock, reason: unknown): void {
    const reset = () => this.channel.reset(reason);
    const cancelTimer = clock.schedule(LINGER_MS, reset);
    sent.then(reset, reset).then(cancelTimer);
  }
}
