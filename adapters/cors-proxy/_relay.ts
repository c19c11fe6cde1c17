import {
  type BodyReader,
  type Exchange,
  type Reply,
  type RequestHead,
  RequestParser,
  ResponseWriter,
} from "../../http/mod.ts";
import { ignore, messageOf } from "../../internal/errors.ts";
import { toStream } from "../../internal/pieces.ts";
import { piecesOf } from "../_fetch/body.ts";
import type { FetchConfig } from "../_fetch/config.ts";
import { addressOf } from "../_fetch/destination.ts";
import { Transfer } from "../_fetch/transfer.ts";
import type { ServeOptions } from "../_server/handler.ts";
import { readMessage, type ReadPiece, RESPONSE_TYPE, writeMessage } from "./_wire.ts";

/** An upload up to this size is read whole before it is sent. Any other is streamed. */
const MAX_BUFFERED_UPLOAD_SIZE = 64 << 10;

const RESPONSE_FIELDS = {
  // The door has judged the Origin, and the client sends no credentials.
  "access-control-allow-origin": "*",
  // Whatever a site sends, it must not run as a page or a script of the proxy's origin.
  "content-security-policy": "sandbox; default-src 'none'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store, no-transform",
  // Or nginx would hold a stream of events back.
  "x-accel-buffering": "no",
};

/** An answer of the proxy's own, in place of a site's. */
export function ownResponse(status: number, text: string): Response {
  const headers = { ...RESPONSE_FIELDS, "content-type": "text/plain; charset=utf-8" };
  return new Response(text + "\n", { status, headers });
}

/** Carries the request in `body` as the fetch upstream would, and gives the answer to send back. */
export async function relay(
  body: ReadableStream<Uint8Array>,
  config: FetchConfig,
  { signal, onRefusal, onRequest, onDenial }: ServeOptions,
): Promise<Response> {
  const parser = new RequestParser();
  let message, url;
  try {
    message = await readMessage<RequestHead>(parser, body.getReader());
    url = targetOf(message.head);
  } catch (error) {
    if (!signal.aborted) onDenial("malformed");
    return ownResponse(400, messageOf(error));
  }
  const length = typeof parser.framing === "number" ? parser.framing : undefined;
  const exchange = new RelayedExchange(message.head, url, length, message.read);
  const maxRequestBufferSize = length === undefined ? 0 : MAX_BUFFERED_UPLOAD_SIZE;
  const transfer = new Transfer(exchange, {
    target: addressOf(url),
    dial: { onRefusal, onRequest },
    config: { ...config, maxRequestBufferSize },
  });
  // The page keeps a request going for a guest that has left, so here nothing outlives its client.
  signal.throwIfAborted();
  signal.addEventListener("abort", () => transfer.abort(signal.reason));
  transfer.run().catch(ignore);
  return await exchange.response;
}

function targetOf({ target }: RequestHead): URL {
  const url = /^https?:\/\//i.test(target) ? new URL(target) : undefined;
  if (url && !url.username && !url.password) return url;
  throw new Error("The target must be an http or https URL, with no user or password");
}

/** A request that came in the body of another, and whose response goes back in the same way. */
class RelayedExchange implements Omit<Exchange, "tunnel"> {
  readonly head: RequestHead;
  readonly length?: number;
  readonly #url: URL;
  readonly #read: ReadPiece;
  #isResponding = false;
  #isOver = false;
  #answer: (response: Response) => void = ignore;
  readonly response = new Promise<Response>((resolve) => this.#answer = resolve);

  constructor(head: RequestHead, url: URL, length: number | undefined, read: ReadPiece) {
    this.head = head;
    this.length = length;
    this.#url = url;
    this.#read = read;
  }

  url(): URL {
    return this.#url;
  }

  read(): Promise<Uint8Array | undefined> {
    return this.#isOver ? Promise.reject(new Error("the response was sent")) : this.#read();
  }

  respond(reply: Reply): Promise<void> {
    // As HTTP/1.1, the response has framing of its own, which shows the page any cut.
    const writer = new ResponseWriter(reply, { request: { ...this.head, version: "1.1" } });
    // Nothing is buffered here, so a body is always a reader.
    const body = reply.body as BodyReader | undefined;
    const source = writer.hasBody ? body : undefined;
    if (!source) body?.cancel().catch(ignore);
    const length = writer.hasBody && !body ? 0 : reply.length;
    const next = writeMessage(
      writer,
      length,
      source ? piecesOf(source) : () => Promise.resolve(undefined),
    );
    this.#isResponding = true;
    return new Promise((resolve, reject) => {
      const output = toStream(async () => {
        const piece = await next().catch(reject);
        if (piece) return piece;
        resolve();
        await this.#skipUpload();
      }, (reason) => Promise.resolve(reject(reason ?? new Error("the client has gone"))));
      const headers = { ...RESPONSE_FIELDS, "content-type": RESPONSE_TYPE };
      this.#answer(new Response(output, { headers }));
    });
  }

  async refuse(status: number, message: string, cause = message): Promise<void> {
    if (this.#isResponding) return;
    await this.#skipUpload();
    this.#answer(ownResponse(status, cause));
  }

  /** A browser reads no response until it has sent the whole request. */
  async #skipUpload(): Promise<void> {
    this.#isOver = true;
    while (await this.#read().catch(ignore));
  }
}
