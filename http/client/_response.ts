import { ignore } from "../../internal/errors.ts";
import { withHeaders } from "../_with_headers.ts";
import { type Header, headerValues, isPersistent, type ResponseHead } from "../message.ts";
import type { Framing } from "../message_parser.ts";

/** A response's body on its way to the caller, with a bounded amount read ahead. */
export class IncomingBody {
  readonly stream: ReadableStream<Uint8Array>;
  /** Unset once the caller can be given no more. */
  #output?: ReadableStreamDefaultController<Uint8Array>;
  #wake = ignore;

  constructor(maxBufferSize: number, onCancel: () => void) {
    this.stream = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#output = controller),
      pull: () => this.#wake(),
      cancel: () => {
        this.#stop();
        onCancel();
      },
    }, { highWaterMark: maxBufferSize + 1, size: (chunk) => chunk.length });
  }

  /** Resolves when there is room for more. */
  push(data: Uint8Array): Promise<void> | undefined {
    if (!this.#output) return;
    this.#output.enqueue(data);
    if (this.#output.desiredSize! <= 0) return new Promise((resolve) => this.#wake = resolve);
  }

  end(): void {
    this.#output?.close();
  }

  fail(reason: unknown): void {
    this.#output?.error(reason);
    this.#stop();
  }

  #stop(): void {
    this.#output = undefined;
    this.#wake();
  }
}

/** Whether the connection must end with this response. */
export function endsConnection(head: ResponseHead, framing: Framing): boolean {
  if (!isPersistent(head) || framing === "close") return true;
  // RFC 9112 §6.1 and §6.3: a peer that chunks in HTTP/1.0, or beside a length, is not trusted.
  const hasLength = headerValues(head.headers, "content-length").length > 0;
  return framing === "chunked" && (hasLength || head.version === "1.0");
}

export function toResponse(
  { status, reason, headers }: ResponseHead,
  framing: Framing,
  url: URL,
  body?: IncomingBody,
): Response {
  // RFC 9112 §6.3: Transfer-Encoding overrides a length.
  const isNotLength = ([name]: Header) => name.toLowerCase() !== "content-length";
  const fields = typeof framing === "number" ? headers : headers.filter(isNotLength);
  const response = new Response(body?.stream, { status, statusText: reason, headers: fields });
  return Object.defineProperty(withHeaders(response, fields), "url", { value: url.href });
}
