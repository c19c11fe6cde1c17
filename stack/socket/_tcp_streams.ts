import { NetworkError } from "../../internal/errors.ts";
import type { TcpConnection } from "../../tcp/mod.ts";
import type { Driver } from "./_tcp_driver.ts";

/** What the streams ask of their connection's owner. */
export interface StreamOwner {
  /** Asks for a `progress` call soon, and for whatever there is to send to be sent. */
  touch(): void;
  abort(reason: unknown): void;
}

interface Waiter {
  resolve(): void;
  reject(error: unknown): void;
}

/** A connection's bytes as web streams. Nothing waits in them, so the windows are the only buffers. */
export class TcpStreams implements Driver {
  isClosed = false;
  bytesDelivered = 0;
  readonly memoryUsed = 0;
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  readonly #connection: TcpConnection;
  readonly #owner: StreamOwner;
  /** Absent once `readable` has ended. */
  #output: ReadableStreamDefaultController<Uint8Array> | undefined;
  #input!: WritableStreamDefaultController;
  #readerWaits = false;
  /** Chunks that were written to the stream and are not yet all in the connection. */
  #queuedChunks = 0;
  #bytesWritten = 0;
  /** What is left of the chunk being written. */
  #unwritten: Uint8Array | undefined;
  /** Waits for `#unwritten` to go or, without that, for the FIN to be acknowledged. */
  #writer: Waiter | undefined;
  /** Each waits for the peer to acknowledge `total` bytes. Soonest first. */
  readonly #flushes: (Waiter & { total: number })[] = [];

  constructor(connection: TcpConnection, owner: StreamOwner) {
    this.#connection = connection;
    this.#owner = owner;
    this.readable = new ReadableStream({
      start: (controller) => void (this.#output = controller),
      pull: () => {
        this.#readerWaits = true;
        if (this.#deliver()) owner.touch();
      },
      cancel: (reason) => owner.abort(reason),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => {
        this.#input = controller;
        // Unlike the sink's `abort`, the signal does not wait for a write that is stuck.
        controller.signal?.addEventListener("abort", () => owner.abort(controller.signal.reason));
      },
      write: (chunk) => this.#write(chunk),
      close: () => {
        connection.end();
        owner.touch();
        return this.#wait();
      },
      abort: (reason) => owner.abort(reason),
    }, {
      // The only call that tells of a chunk as it joins the stream's queue.
      size: () => {
        this.#queuedChunks++;
        return 1;
      },
    });
  }

  /** Whether `readable` has ended, one way or another. */
  get isDone(): boolean {
    return !this.#output;
  }

  /** Moves bytes, ends and errors between the connection and the streams. */
  progress(): void {
    const connection = this.#connection;
    if (this.isClosed && connection.read()) this.#owner.abort(closedError());
    this.#deliver();
    this.#settleFlushes();
    if (connection.error) return this.#failWriter(connection.error);
    const isWaitOver = this.#unwritten ? this.#fill(this.#unwritten) : connection.writeEnded;
    if (isWaitOver) {
      this.#writer?.resolve();
      this.#writer = undefined;
    }
    if (this.isClosed && this.#queuedChunks === 0) {
      connection.end();
      this.#input.error(closedError());
    }
  }

  /** Resolves once the peer has acknowledged what the finished writes gave. */
  flush(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#flushes.push({ total: this.#bytesWritten, resolve, reject });
      this.#settleFlushes();
    });
  }

  /** Stops reading, and ends the connection after the last chunk that was written. */
  close(): void {
    this.isClosed = true;
    this.#failReader(closedError());
    this.#owner.touch();
  }

  /** Errors both streams, dropping what is unread. */
  fail(error: unknown): void {
    this.#connection.read();
    this.#failReader(error);
    this.#settleFlushes();
    // Erroring a stream from inside its own abort signal trips an assertion in Node.
    Promise.resolve().then(() => this.#failWriter(error));
  }

  /** The reader pulls from the connection itself, so what is unread stays readable. */
  abandon(): void {}

  #deliver(): boolean {
    const connection = this.#connection;
    const output = this.#output;
    const data = output && this.#readerWaits ? connection.read() : undefined;
    if (data) {
      this.#readerWaits = false;
      this.bytesDelivered += data.length;
      output!.enqueue(data);
    }
    if (connection.readEnded) {
      this.#output?.close();
      this.#output = undefined;
    } else if (connection.error && connection.memoryUsed === 0) this.#failReader(connection.error);
    return data !== undefined;
  }

  #write(chunk: Uint8Array): Promise<void> | undefined {
    if (!(chunk instanceof Uint8Array)) {
      const error = new TypeError("Cannot write to a socket: the chunk is not a Uint8Array");
      this.#owner.abort(error);
      throw error;
    }
    this.#owner.touch();
    return this.#fill(chunk) ? undefined : this.#wait();
  }

  /** Returns whether all of `chunk` went into the connection. */
  #fill(chunk: Uint8Array): boolean {
    const written = this.#connection.write(chunk);
    this.#bytesWritten += written;
    this.#unwritten = written < chunk.length ? chunk.subarray(written) : undefined;
    if (!this.#unwritten) this.#queuedChunks--;
    return !this.#unwritten;
  }

  #wait(): Promise<void> | undefined {
    const { error, writeEnded } = this.#connection;
    if (writeEnded) return;
    if (error) throw error;
    return new Promise((resolve, reject) => this.#writer = { resolve, reject });
  }

  #settleFlushes(): void {
    const { error, stats } = this.#connection;
    while (this.#flushes[0]?.total <= stats.bytesSent) this.#flushes.shift()!.resolve();
    if (error) this.#flushes.splice(0).forEach(({ reject }) => reject(error));
  }

  #failReader(error: unknown): void {
    this.#output?.error(error);
    this.#output = undefined;
  }

  #failWriter(error: unknown): void {
    // A reset that follows the acknowledgement of everything has lost nothing.
    if (this.#connection.writeEnded) this.#writer?.resolve();
    else this.#writer?.reject(error);
    this.#writer = this.#unwritten = undefined;
    this.#input.error(error);
  }
}

function closedError(): NetworkError {
  return new NetworkError("closed", "The socket is closed");
}
