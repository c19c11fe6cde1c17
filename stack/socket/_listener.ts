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
  readonly #backlog: TcpSocket[] = [];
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
      if (!this.#isClosed) this.#context.monitor.reportLimit("maxBacklog");
      endpoint.abort(new NetworkError("refused", "The listener takes no more connections"));
    };
    if (!this.#hasRoom) return refuse();
    endpoint.open().then((socket) => {
      if (this.#waiting.length > 0) this.#waiting.shift()!(socket);
      // Handshakes that began with room are not held to the backlog: the half-open limit bounds them.
      else if (this.#isClosed) refuse();
      else this.#backlog.push(socket);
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
    for (const socket of this.#backlog.splice(0)) socket.abort();
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  get #hasRoom(): boolean {
    return this.#backlog.length < this.#context.limits.maxBacklog;
  }

  #next(): Promise<TcpSocket | undefined> {
    return new Promise((resolve) => {
      if (this.#backlog.length > 0 || this.#isClosed) resolve(this.#backlog.shift());
      else this.#waiting.push(resolve);
    });
  }
}
