import { StreamController } from "../../internal/byte_stream.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";

/** How long the bytes that came before a reset wait to be read. */
const RESET_GRACE_MS = 1000;

/** A connection's bytes, with no HTTP in them. */
interface RawConnection {
  /** Gives `undefined` at the end. After a reset it gives what is left, and then rejects. */
  read(): Promise<Uint8Array | undefined>;
  write(bytes: Uint8Array): Promise<void> | undefined;
  endOutput(): void;
  reset(cause: unknown): void;
}

/** The server's end of a connection that has stopped being HTTP. */
export class Tunnel {
  readonly #controller: StreamController;
  readonly #clock: Clock;
  #isReading = true;
  /** Present from a reset on. */
  #cancelTimer?: () => void;

  constructor(raw: RawConnection, clock: Clock) {
    this.#clock = clock;
    const reset = (cause: unknown) => {
      this.#fail(cause);
      raw.reset(cause);
    };
    this.#controller = new StreamController({
      read: async () => {
        try {
          const bytes = await raw.read();
          this.#isReading &&= bytes !== undefined;
          return bytes;
        } catch (error) {
          reset(error);
          throw error;
        }
      },
      // After a reset, a writer waits for the error rather than pour its bytes away.
      write: async (bytes) =>
        await (this.#cancelTimer ? new Promise<void>(ignore) : raw.write(bytes)),
      closeWrite: () => Promise.resolve(raw.endOutput()),
      reset,
    });
  }

  get stream(): ByteStream {
    return this.#controller.stream;
  }

  /** Passes on a reset: behind the bytes that came before it, unless nobody takes those. */
  onReset(reason: Error): void {
    if (!this.#isReading) return this.#fail(reason);
    this.#cancelTimer = this.#clock.schedule(RESET_GRACE_MS, () => this.#fail(reason));
  }

  #fail(reason: unknown): void {
    this.#isReading = false;
    this.#cancelTimer?.();
    this.#controller.fail(reason);
  }
}
