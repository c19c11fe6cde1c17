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
  readonly stream: ByteStream;
  readonly #clock: Clock;
  #input!: ReadableStreamDefaultController<Uint8Array>;
  #output!: WritableStreamDefaultController;
  #isReading = true;
  /** Present from a reset on. */
  #cancelTimer?: () => void;
  #onFailed = ignore;
  readonly #failed = new Promise<void>((resolve) => this.#onFailed = resolve);

  constructor(raw: RawConnection, clock: Clock) {
    this.#clock = clock;
    const reset = (cause: unknown) => {
      this.#fail(cause);
      raw.reset(cause);
    };
    this.stream = {
      readable: new ReadableStream({
        start: (controller) => void (this.#input = controller),
        pull: () => raw.read().then((bytes) => this.#deliver(bytes)).catch(reset),
        cancel: reset,
      }, { highWaterMark: 0 }),
      writable: new WritableStream({
        start: (controller) => void (this.#output = controller),
        // After a reset, a writer waits for the error rather than pour its bytes away.
        write: (bytes) => this.#cancelTimer ? this.#failed : raw.write(bytes),
        close: raw.endOutput,
        abort: reset,
      }),
    };
  }

  /** Passes on a reset: behind the bytes that came before it, unless nobody takes those. */
  onReset(reason: Error): void {
    if (!this.#isReading) return this.#fail(reason);
    this.#cancelTimer = this.#clock.schedule(RESET_GRACE_MS, () => this.#fail(reason));
  }

  #deliver(bytes: Uint8Array | undefined): void {
    if (bytes) return this.#input.enqueue(bytes);
    this.#isReading = false;
    this.#input.close();
  }

  #fail(reason: unknown): void {
    this.#isReading = false;
    this.#cancelTimer?.();
    this.#input.error(reason);
    this.#output.error(reason);
    this.#onFailed();
  }
}
