import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { setImmediate } from "node:timers";
import { copy } from "../../internal/bytes.ts";
import { deno } from "../../internal/deno.ts";
import type { Address } from "../../internal/streams.ts";
import type { HostTcpListener, HostTcpSocket, TcpAcceptor } from "../_sockets/types.ts";
import { listen } from "./listen.ts";
import { writingTwin } from "./deno_handles.ts";

/** The most that one read takes, and so the most that a stalled connection's reader is left with. */
const READ_SIZE = 64 * 1024;
/** Larger reads nearly double the speed. A reader earns them by taking `BULK_SIZE` bytes. */
const BULK_READ_SIZE = 256 * 1024;
const BULK_SIZE = 4 * 1024 * 1024;
/** Less than any send buffer, so until this much is written, no write has had to wait. */
const NEVER_WAITS_SIZE = 8 * 1024;
/** No runtime tells what the kernel has yet to send, so that is reckoned from a slow peer's pace. */
const SLOW_BYTES_PER_MS = 64;
const MAX_SENDING_MS = 10_000;

/** Every socket reads into this and copies out what came, so an idle one holds no buffer. */
let readBuffer: Uint8Array | undefined;

/** Opens a connection to an IP address. */
export async function connectTcp(target: Address, signal?: AbortSignal): Promise<HostTcpSocket> {
  const buffer = readBuffer ??= new Uint8Array(BULK_READ_SIZE);
  const shortBuffer = buffer.subarray(0, READ_SIZE);
  let received = 0;
  const socket = connect({
    host: target.hostname,
    port: target.port,
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    onread: {
      buffer: () => received < BULK_SIZE ? shortBuffer : buffer,
      callback(length) {
        received += length;
        wrapped.deliver(copy(buffer.subarray(0, length)));
        return false; // Pauses.
      },
    },
  });
  const wrapped = new NodeTcpSocket(socket);
  try {
    await once(socket, "connect", { signal });
  } catch (error) {
    socket.destroy();
    throw error;
  }
  return wrapped;
}

/** Opens a port. */
export async function listenTcp(
  { hostname, port }: Address,
  acceptor: TcpAcceptor,
): Promise<HostTcpListener> {
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true });
  server.maxConnections = acceptor.maxConnections;
  server.on("connection", (socket) => {
    const peer = { hostname: socket.remoteAddress ?? "", port: socket.remotePort ?? 0 };
    acceptor.accept(new NodeTcpSocket(socket), peer);
  });
  const localAddress = await listen(server, hostname, port);
  server.on("error", acceptor.onError);
  return { localAddress, close: () => void server.close() };
}

/** Takes over a socket of node:net that allows half-close, and from which nothing has been read. */
class NodeTcpSocket implements HostTcpSocket {
  readonly #socket: Socket;
  /** What a runtime hands over although the socket is paused; `undefined` is the end. */
  readonly #early: (Uint8Array | undefined)[] = [];
  #reading: { resolve(chunk?: Uint8Array): void; reject(error: unknown): void } | undefined;
  #writer: Socket | undefined;
  #written = 0;
  #writeError: Error | undefined;
  /** When a slow peer will have taken all that was written. */
  #sentAt = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.pause();
    socket.on("data", (chunk: Uint8Array) => {
      socket.pause();
      this.deliver(chunk);
    });
    socket.on("end", () => this.deliver());
    socket.on("error", () => this.#finishReading());
    socket.on("close", () => {
      this.#writer?.destroy();
      this.#finishReading();
    });
    // A failed write would destroy the socket, and with it what the peer sent before its reset.
    const write = socket._write.bind(socket);
    socket._write = (chunk, encoding, done) => {
      write(chunk, encoding, (error) => {
        this.#writeError ??= error ?? undefined;
        done();
      });
    };
  }

  deliver(chunk?: Uint8Array): void {
    if (this.#reading) this.#reading.resolve(chunk);
    else this.#early.push(chunk);
    this.#reading = undefined;
  }

  read(): Promise<Uint8Array | undefined> {
    const socket = this.#socket;
    if (this.#early.length > 0) return Promise.resolve(this.#early.shift());
    return new Promise((resolve, reject) => {
      this.#reading = { resolve, reject };
      if (socket.destroyed) this.#finishReading();
      else if (deno) socket.resume();
      // Resumed at once, Node reports a reset that came with the last bytes as a clean end.
      else setImmediate(() => socket.resume());
    });
  }

  async write(chunk: Uint8Array): Promise<void> {
    if (this.#socket.errored) throw this.#socket.errored;
    this.#written += chunk.length;
    if (this.#written > NEVER_WAITS_SIZE) {
      this.#writer ??= writingTwin(this.#socket) ?? this.#socket;
    }
    await flushed((done) => (this.#writer ?? this.#socket).write(chunk, done));
    if (this.#writeError) throw this.#writeError;
    const now = performance.now();
    const sentAt = Math.max(now, this.#sentAt) + Math.floor(chunk.length / SLOW_BYTES_PER_MS);
    this.#sentAt = Math.min(sentAt, now + MAX_SENDING_MS);
  }

  closeWrite(): Promise<void> {
    return flushed((done) => this.#socket.end(done));
  }

  isSending(): boolean {
    return !this.#socket.destroyed && !this.#writeError && performance.now() < this.#sentAt;
  }

  close(): void {
    this.#socket.destroy();
  }

  reset(): void {
    const socket = this.#socket;
    if (socket.destroyed) return;
    // libuv refuses a reset, and leaks the socket, while a FIN is on its way to the kernel.
    const isEnding = socket.writableEnded && !socket.writableFinished;
    // The kernel may yet be sending a long stream, which its FIN already marks as whole.
    const isWhole = socket.writableFinished && this.#written > NEVER_WAITS_SIZE;
    if (isEnding) socket.once("finish", () => this.reset());
    else if (isWhole) socket.destroy();
    else socket.resetAndDestroy();
  }

  /** Answers a read of a destroyed socket: with what the runtime had read ahead, then the error. */
  #finishReading(): void {
    if (!this.#reading) return;
    const readAhead: Uint8Array | null = this.#socket.readableLength > 0
      ? this.#socket.read()
      : null;
    if (readAhead) this.#reading?.resolve(readAhead);
    else this.#reading.reject(this.#socket.errored ?? new Error("The socket is closed"));
    this.#reading = undefined;
  }
}

function flushed(start: (done: (error?: Error | null) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => start((error) => error ? reject(error) : resolve()));
}
