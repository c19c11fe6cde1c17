import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Context } from "../_context.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import { openSocket } from "./_tcp_socket.ts";
import type { TcpListener, TcpSocket } from "./types.ts";

/** A TCP port's queue of established connections. */
export class Listener implements TcpListener {
  readonly localAddress: Address;
  readonly #context: Context;
  readonly #onClose: () => void;
  /** Oldest first. Handshakes that began with room may overfill it: the half-open limit bounds them. */
  readonly #backlog = new Map<TcpSocket, TcpEndpoint>();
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
    openSocket(endpoint).then((socket) => {
      if (this.#waiting.length > 0) this.#waiting.shift()!(socket);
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
    this.#isClosed = true;
    this.#onClose();
    for (const socket of this.#backlog.keys()) socket.abort();
    this.#backlog.clear();
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** A full backlog gives up the connections that ended with nothing to read, as after a probe. */
  #makeRoom(): boolean {
    const { limits, monitor } = this.#context;
    if (this.#backlog.size < limits.maxBacklog) return true;
    monitor.reportLimit("maxBacklog");
    for (const [socket, { state }] of this.#backlog) {
      if (state === "closed") this.#backlog.delete(socket);
    }
    return this.#backlog.size < limits.maxBacklog;
  }

  #queue(socket: TcpSocket, endpoint: TcpEndpoint): void {
    this.#backlog.set(socket, endpoint);
    endpoint.onClose = () => {
      // The budget no longer counts its bytes, and no one is coming for them.
      if (endpoint.info.bytesUndelivered) this.#backlog.delete(socket);
    };
  }

  #next(): Promise<TcpSocket | undefined> {
    return new Promise((resolve) => {
      const [oldest] = this.#backlog.keys();
      this.#backlog.delete(oldest);
      if (oldest || this.#isClosed) resolve(oldest);
      else this.#waiting.push(resolve);
    });
  }
}
