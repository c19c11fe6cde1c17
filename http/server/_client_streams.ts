import { StreamController } from "../../internal/byte_stream.ts";
import type { ByteStream } from "../../internal/streams.ts";

/** What the client does with its streams. */
interface ClientListener {
  /** Takes input. While a promise that it gives is pending, no more comes. */
  onData(bytes: Uint8Array): Promise<void> | undefined;
  onEnd(): void;
  onDrain(): void;
  onReset(cause: unknown): void;
}

/** The byte stream that a client holds, as plain calls for the server. */
export class ClientStreams {
  readonly #controller: StreamController;
  /** What was sent, and waits for the client to read it. */
  #output: Uint8Array[] = [];
  #isOutputEnded = false;
  /** Present while the client waits for output. */
  #deliver?: (bytes: Uint8Array | undefined) => void;

  constructor({ onData, onEnd, onDrain, onReset }: ClientListener) {
    this.#controller = new StreamController({
      read: () =>
        new Promise((resolve) => {
          this.#deliver = resolve;
          this.#flush();
          if (this.isDrained) onDrain();
        }),
      write: (bytes) => onData(bytes) ?? Promise.resolve(),
      closeWrite: () => Promise.resolve(onEnd()),
      reset: onReset,
    });
  }

  get stream(): ByteStream {
    return this.#controller.stream;
  }

  /** Whether the client has taken all that was sent. */
  get isDrained(): boolean {
    return this.#output.length === 0;
  }

  send(bytes: Uint8Array): void {
    this.#output.push(bytes);
    this.#flush();
  }

  endOutput(): void {
    this.#isOutputEnded = true;
    this.#flush();
  }

  fail(reason: Error): void {
    this.#output = [];
    this.#controller.fail(reason);
  }

  #flush(): void {
    if (this.#deliver && (this.#isOutputEnded || !this.isDrained)) {
      this.#deliver(this.#output.shift());
      this.#deliver = undefined;
    }
    if (this.#isOutputEnded && this.isDrained) this.#controller.endReading();
  }
}
