import { NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { Header, HttpError, RequestHead } from "../message.ts";
import type { Connection } from "./_connection.ts";
import { requestUrl } from "./_request_url.ts";
import type { Exchange, Reply } from "./types.ts";

/** A handler's hold on a connection, which lasts for one request and cannot reach the next. */
export class ServerExchange implements Exchange {
  readonly head: RequestHead;
  readonly length?: number;
  onAbort?: (reason: Error) => void;
  /** Unset once the exchange has ended. */
  #connection?: Connection;
  #isBodySkipped = false;
  readonly #scheme: string;

  constructor(connection: Connection, head: RequestHead) {
    this.#connection = connection;
    this.#scheme = connection.options.secure ? "https" : "http";
    this.head = head;
    this.length = connection.begin(head, (reason) => this.onAbort?.(reason));
  }

  url(local: Address): URL {
    try {
      return requestUrl(this.head, local, this.#scheme);
    } catch (error) {
      this.#connection?.stopReading(error as HttpError);
      throw error;
    }
  }

  async read(): Promise<Uint8Array | undefined> {
    this.#connection?.inviteBody();
    while (this.#hasUnreadBody()) {
      const data = this.#connection!.pollBody();
      if (data) return data;
      if (this.#hasUnreadBody()) await this.#connection!.changes.next();
    }
    if (this.#isBodySkipped) throw new NetworkError("closed", "The response was sent");
  }

  respond(reply: Reply): Promise<void> {
    return this.#connection?.respond(reply) ?? respondedTwice();
  }

  refuse(status: number, message: string, cause?: string): Promise<void> {
    return this.#connection?.refuse(status, message, cause) ?? respondedTwice();
  }

  tunnel(headers: Header[] = []): ByteStream {
    if (!this.#connection) throw new TypeError("Cannot respond twice");
    return this.#connection.acceptTunnel(headers);
  }

  /** Lets go of the connection. */
  end(): void {
    this.#isBodySkipped = this.#hasUnreadBody();
    this.#connection = undefined;
  }

  #hasUnreadBody(): boolean {
    return this.#connection?.state.hasUnreadBody ?? false;
  }
}

function respondedTwice(): Promise<never> {
  return Promise.reject(new TypeError("Cannot respond twice"));
}
