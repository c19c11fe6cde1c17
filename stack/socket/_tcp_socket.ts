import { type Channel, StreamController } from "../../internal/byte_stream.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import type { Driver, TcpEndpoint } from "./_tcp_endpoint.ts";
import type { TcpSocket } from "./types.ts";

/** What a server's own streams and parser cost for an idle connection. */
const SERVER_OVERHEAD = 12 * 1024;

interface Waiter<Result> {
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Lets the endpoint's handshake go ahead, and resolves to its socket once it is established. */
export function openSocket(endpoint: TcpEndpoint): Promise<TcpSocket> {
  return new Promise((resolve, reject) => {
    endpoint.start(new SocketDriver(endpoint, { resolve, reject }));
  });
}

/** Runs one of the stack's own servers on a connection, at its peer's expense. Never rejects. */
export async function serveSocket(
  endpoint: TcpEndpoint,
  serve: (socket: TcpSocket, memory: Account) => Promise<void>,
): Promise<void> {
  // Not the endpoint's account, as a server may outlive a connection that it has read to the end.
  const memory = endpoint.link.memory.open();
  try {
    memory.demand(SERVER_OVERHEAD);
    await serve(await openSocket(endpoint), memory);
  } catch (error) {
    endpoint.abort(error);
  }
  memory.close();
}

/** Moves bytes between a connection and a socket. The windows are the only buffers. */
class SocketDriver implements Driver, Channel {
  /** Whether `readable` has ended, one way or another. */
  isDone = false;
  isClosed = false;
  bytesDelivered = 0;
  readonly memoryUsed = 0;
  readonly #endpoint: TcpEndpoint;
  readonly #opener: Waiter<TcpSocket>;
  /** Absent during the handshake, so that a flood of SYNs makes no streams. */
  #streams: StreamController | undefined;
  #answerRead: ((chunk: Uint8Array | undefined) => void) | undefined;
  /** Called when `#unwritten` has gone or, without that, when the FIN is acknowledged. */
  #answerWrite: (() => void) | undefined;
  /** What is left of the chunk being written. */
  #unwritten: Uint8Array | undefined;
  #bytesWritten = 0;
  /** Each waits for the peer to acknowledge `total` bytes. Soonest first. */
  readonly #flushes: (Waiter<void> & { total: number })[] = [];

  constructor(endpoint: TcpEndpoint, opener: Waiter<TcpSocket>) {
    this.#endpoint = endpoint;
    this.#opener = opener;
  }

  progress(): void {
    const endpoint = this.#endpoint;
    const streams = this.#streams ??= this.#open();
    if (this.isClosed && endpoint.read()) endpoint.abort(closedError());
    this.#stepRead();
    this.#stepWrite();
    this.#endReading(streams);
    this.#endWriting(streams);
    this.#settleFlushes();
  }

  fail(error: unknown): void {
    this.isDone = true;
    this.#endpoint.read();
    this.#unwritten = undefined;
    this.#opener.reject(error);
    this.#streams?.fail(error);
    this.#settleFlushes();
  }

  /** The reader pulls from the connection itself, so what is unread stays readable. */
  abandon(): void {}

  read(): Promise<Uint8Array | undefined> {
    return new Promise((resolve) => {
      this.#answerRead = resolve;
      if (this.#stepRead()) this.#endpoint.touch();
    });
  }

  write(chunk: Uint8Array): Promise<void> | undefined {
    this.#unwritten = chunk;
    return this.#startWrite();
  }

  closeWrite(): Promise<void> {
    this.#endpoint.end();
    return Promise.resolve(this.#startWrite());
  }

  reset(reason: unknown): void {
    this.#endpoint.abort(reason);
  }

  #open(): StreamController {
    const endpoint = this.#endpoint;
    const streams = new StreamController(this);
    const { localAddress, remoteAddress } = endpoint.info;
    const close = () => {
      this.isClosed = this.isDone = true;
      streams.failReading(closedError());
      endpoint.touch();
    };
    this.#opener.resolve({
      ...streams.stream,
      localAddress,
      remoteAddress,
      flush: () => this.#flush(),
      abort: (reason) => endpoint.abort(reason),
      close,
      [Symbol.dispose]: close,
    });
    return streams;
  }

  /** Answers the read that waits, if it can. Returns whether it did. */
  #stepRead(): boolean {
    const answer = this.#answerRead;
    const chunk = answer && this.#endpoint.read();
    if (!answer || (!chunk && !this.#endpoint.readEnded)) return false;
    this.#answerRead = undefined;
    this.bytesDelivered += chunk?.length ?? 0;
    answer(chunk);
    return true;
  }

  /** Answers the write or the close that waits, if it can. Returns whether that is over. */
  #stepWrite(): boolean {
    const endpoint = this.#endpoint;
    const chunk = this.#unwritten;
    if (chunk && !endpoint.error) {
      const written = endpoint.write(chunk);
      this.#bytesWritten += written;
      this.#unwritten = written < chunk.length ? chunk.subarray(written) : undefined;
    }
    // A reset that follows the acknowledgement of everything has lost nothing.
    if (chunk ? this.#unwritten : !endpoint.writeEnded) return false;
    this.#answerWrite?.();
    this.#answerWrite = undefined;
    return true;
  }

  #startWrite(): Promise<void> | undefined {
    this.#endpoint.touch();
    if (!this.#stepWrite()) return new Promise((resolve) => this.#answerWrite = resolve);
  }

  /** Ends `readable` after its last byte: what came before a reset is read first. */
  #endReading(streams: StreamController): void {
    const endpoint = this.#endpoint;
    if (endpoint.readEnded) streams.endReading();
    else if (endpoint.error && !endpoint.info.bytesUndelivered) streams.failReading(endpoint.error);
    else return;
    this.isDone = true;
  }

  /** Ends `writable` at an error, or after the last chunk of a closed socket. */
  #endWriting(streams: StreamController): void {
    const endpoint = this.#endpoint;
    if (endpoint.error) streams.failWriting(endpoint.error);
    else if (this.isClosed && !this.#answerWrite && streams.queuedChunks === 0) {
      endpoint.end();
      streams.failWriting(closedError());
    }
  }

  #flush(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#flushes.push({ total: this.#bytesWritten, resolve, reject });
      this.#settleFlushes();
    });
  }

  #settleFlushes(): void {
    const { error, bytesAcknowledged } = this.#endpoint;
    while (this.#flushes[0]?.total <= bytesAcknowledged) this.#flushes.shift()!.resolve();
    if (error) this.#flushes.splice(0).forEach(({ reject }) => reject(error));
  }
}

function closedError(): NetworkError {
  return new NetworkError("closed", "The socket is closed");
}
