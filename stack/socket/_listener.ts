import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Context } from "../_context.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import type { TcpListener, TcpSocket } from "./types.ts";

/** A TCP port's queue of established connections. */
export class Listener implements TcpListener {
  readonly localAddress: Address;
  readonly #context: Context;
  readonly #onClose: () => void;
  /** Oldest first. */
  readonly #backlog = new Set<TcpSocket>();
  /** Those of the backlog that ended with nothing to read, as after a probe. */
  readonly #dead = new Set<TcpSocket>();
  readonly #waiting: ((socket?: TcpSocket) => void)[] = [];
  #isClosed = false;

  constructor(context: Context, localAddress: Address, onClose: () => void) {
    this.#context = context;
    this.localAddress = localAddress;
    this.#onClose = onClose;
  }

  /** Takes an incoming SYN. */
  readonly offer = (endpoint: TcpEndpoint): void => {
    const refuse = () => {
      endpoint.abort(new NetworkError("refused", "The listener takes no more connections"));
    };
    if (!this.#makeRoom()) return refuse();
    endpoint.open().then((socket) => {
      if (this.#waiting.length > 0) this.#waiting.shift()!(socket);
      // Handshakes that began with room are not held to the backlog: the half-open limit bounds them.
      else if (this.#isClosed) refuse();
      else this.#queue(socket, endpoint);
    }, ignore);
  };

  async accept(): Promise<TcpSocket> {
    const socket = await this.#next();
    if (!socket) throw new NetworkError("closed", "The listener is closed");
    return socket;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<TcpSocket> {
    try {
      for (let socket; (socket = await this.#next());) yield socket;
    } finally {
      this.close();
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#onClose();
    for (const socket of this.#backlog) {
      this.#remove(socket);
      socket.abort();
    }
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #makeRoom(): boolean {
    const { limits, monitor } = this.#context;
    if (this.#backlog.size < limits.maxBacklog) return true;
    monitor.reportLimit("maxBacklog");
    for (const socket of this.#dead) {
      this.#remove(socket);
      if (this.#backlog.size < limits.maxBacklog) return true;
    }
    return false;
  }

  #queue(socket: TcpSocket, endpoint: TcpEndpoint): void {
    this.#backlog.add(socket);
    endpoint.onOver = () => {
      // The budget no longer counts its bytes, and no one is coming for them.
      if (endpoint.connection.memoryUsed > 0) this.#remove(socket);
      else if (this.#backlog.has(socket)) this.#dead.add(socket);
    };
    if (endpoint.phase === "over") endpoint.onOver();
  }

  #remove(socket: TcpSocket): void {
    this.#backlog.delete(socket);
    this.#dead.delete(socket);
  }

  #next(): Promise<TcpSocket | undefined> {
    return new Promise((resolve) => {
      const [oldest] = this.#backlog;
      this.#remove(oldest);
      if (oldest || this.#isClosed) resolve(oldest);
      else this.#waiting.push(resolve);
    });
  }
}
