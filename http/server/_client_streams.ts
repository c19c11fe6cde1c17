import type { ByteStream } from "../../internal/streams.ts";

/** What the client does with its streams. */
interface ClientListener {
  /** Takes input. While a promise that it gives is pending, no more comes. */
  onData(bytes: Uint8Array): Promise<void> | undefined;
  onEnd(): void;
  onDrain(): void;
  onReset(cause: unknown): void;
}

/** The pair of web streams that a client holds, as plain calls for the server. */
export class ClientStreams {
  readonly stream: ByteStream;
  #output!: ReadableStreamDefaultController<Uint8Array>;
  #input!: WritableStreamDefaultController;

  constructor({ onData, onEnd, onDrain, onReset }: ClientListener) {
    this.stream = {
      readable: new ReadableStream({
        start: (controller) => void (this.#output = controller),
        pull: onDrain,
        cancel: onReset,
      }),
      writable: new WritableStream({
        start: (controller) => void (this.#input = controller),
        write: (bytes, { signal }) => {
          const hold = onData(bytes);
          // The sink's abort() is not called while a write is pending, but its signal fires.
          // Bun 1.3 has no signal, and there the abort waits its turn.
          if (hold && signal) signal.onabort = () => queueMicrotask(() => onReset(signal.reason));
          return hold;
        },
        close: onEnd,
        abort: onReset,
      }),
    };
  }

  /** Whether the client has taken all that was sent. */
  get isDrained(): boolean {
    return this.#output.desiredSize! > 0;
  }

  send(bytes: Uint8Array): void {
    this.#output.enqueue(bytes);
  }

  endOutput(): void {
    this.#output.close();
  }

  fail(reason: Error): void {
    this.#output.error(reason);
    this.#input.error(reason);
  }
}
