import { EMPTY } from "../../internal/bytes.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Connection } from "./_connection.ts";
import { pack, sendStreamed } from "../_send.ts";
import { encodeLatin1 } from "../_syntax.ts";
import { requestUrl } from "./_url.ts";
import type { Exchange, Reply } from "./connect_to_handler.ts";
import { type BodyReader, headerList, type HttpError, type RequestHead } from "../message.ts";
import { ResponseWriter } from "../writers.ts";

/** How every response starts. */
const STATUS_LINE_START = "HTTP/1.1 ";
/** Leading zeros do not change the size of whichever chunk comes next. */
const CHUNK_SIZE_START = "00";

/** One request and its reply, on a connection that is used by nothing else meanwhile. */
export class ServerExchange implements Exchange {
  readonly head: RequestHead;
  readonly length?: number;
  onAbort?: (reason: Error) => void;
  /** Whether any of the final response has gone out, apart from spare bytes. */
  started = false;
  /** Set once the whole reply has gone out, to whether another request may follow. */
  keepAlive?: boolean;
  readonly #connection: Connection;
  #awaitsContinue: boolean;
  #bodyEnded = false;
  #bodySkipped = false;
  #body?: BodyReader;

  constructor(connection: Connection, head: RequestHead) {
    const { framing } = connection.parser;
    this.#connection = connection;
    this.head = head;
    if (typeof framing === "number") this.length = framing;
    // RFC 9110 §10.1.1: an HTTP/1.0 client's expectation is ignored.
    this.#awaitsContinue = framing !== 0 && head.version !== "1.0" &&
      headerList(head.headers, "expect").includes("100-continue");
    connection.spare = STATUS_LINE_START;
    connection.onFailure = (reason) => {
      this.#body?.cancel(reason).catch(ignore);
      this.onAbort?.(reason);
    };
    if (framing === 0 && !connection.inputError) this.#poll();
  }

  url(local: Address): URL {
    try {
      return requestUrl(this.head, local);
    } catch (error) {
      throw this.#connection.inputError = error as HttpError;
    }
  }

  async read(): Promise<Uint8Array | undefined> {
    if (this.#awaitsContinue && !this.started) {
      this.#awaitsContinue = false;
      this.#send([encodeLatin1("HTTP/1.1 100 Continue\r\n\r\n")], STATUS_LINE_START);
    }
    while (true) {
      if (this.#bodySkipped) throw new NetworkError("closed", "The response was sent");
      if (this.#bodyEnded) return;
      const data = this.#poll();
      if (data) return data;
      if (!this.#bodyEnded) await this.#connection.change();
    }
  }

  async respond(reply: Reply): Promise<void> {
    const connection = this.#connection;
    const { body = EMPTY } = reply;
    const isStreamed = "read" in body;
    if (this.started || this.#body) throw new TypeError("Cannot respond twice");
    try {
      if (connection.failure) throw connection.failure;
      const { chunked } = connection.options;
      const writer = new ResponseWriter(reply, { request: this.head, chunked });
      const send = (chunks: Uint8Array[], isLast = true) => {
        const inBody = writer.framing === "chunked" ? CHUNK_SIZE_START : undefined;
        const room = this.#send(chunks, isLast ? "" : inBody);
        this.started = true;
        return room;
      };
      // A client that has not been told to continue may or may not send its body.
      if (this.#awaitsContinue || connection.inputError || this.head.method === "CONNECT") {
        writer.keepAlive = false;
      }
      if (isStreamed && writer.hasBody) {
        await sendStreamed(writer, this.#body = body, reply.length, send);
      } else {
        if (isStreamed) body.cancel().catch(ignore);
        const bytes = isStreamed ? EMPTY : body;
        await send(
          writer.hasBody
            ? pack([writer.head(bytes.length), bytes])
            : [writer.head(reply.length ?? (bytes.length || undefined))],
        );
      }
      this.keepAlive = writer.keepAlive;
    } catch (error) {
      if (isStreamed) body.cancel(error).catch(ignore);
      throw error;
    } finally {
      this.#body = undefined;
    }
  }

  refuse(status: number, message: string): Promise<void> {
    ({ status, message } = this.#connection.inputError ?? { status, message });
    const headers: Reply["headers"] = [
      ["Content-Type", "text/plain; charset=utf-8"],
      ["X-Content-Type-Options", "nosniff"],
    ];
    if (!this.#bodyEnded) headers.push(["Connection", "close"]);
    return this.respond({ status, headers, body: new TextEncoder().encode(message + "\n") });
  }

  /** Skips what the handler left of the request's body. Says whether another request may follow. */
  async finish(): Promise<boolean> {
    this.#bodySkipped = !this.#bodyEnded;
    this.#connection.onFailure = undefined;
    while (this.keepAlive && !this.#bodyEnded) {
      if (!this.#poll() && !this.#bodyEnded) await this.#connection.change();
    }
    return this.keepAlive === true;
  }

  #poll(): Uint8Array | undefined {
    const event = this.#connection.poll();
    if (event?.type === "data") return event.data;
    this.#connection.pipelining = this.#bodyEnded = event !== undefined;
  }

  /** Sends `chunks`, less what went ahead of a status line, and names the next spare bytes. */
  #send(chunks: Uint8Array[], spare?: string): Promise<void> | undefined {
    const connection = this.#connection;
    const sentEarly = this.started ? 0 : STATUS_LINE_START.length - connection.spare!.length;
    if (sentEarly > 0) chunks[0] = chunks[0].subarray(sentEarly);
    connection.spare = spare;
    return connection.send(chunks);
  }
}
