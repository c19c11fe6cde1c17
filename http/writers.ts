import { concat, EMPTY } from "../internal/bytes.ts";
import {
  checkBytes,
  checkFlag,
  checkList,
  checkOptions,
  checkRange,
  checkText,
} from "../internal/checks.ts";
import { printable } from "../internal/text.ts";
import { encodeLatin1, NOT_TARGET, NOT_TEXT, NOT_TOKEN } from "./_syntax.ts";
import { type Header, headerList, isPersistent, type RequestHead } from "./message.ts";
import type { Framing } from "./message_parser.ts";

export const REASONS: Record<number, string> = {
  101: "Switching Protocols",
  200: "OK",
  400: "Bad Request",
  403: "Forbidden",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
};

function check(what: string, text: string, forbidden: RegExp): string {
  const mayBeEmpty = forbidden === NOT_TEXT;
  if (!forbidden.test(checkText(text, what)) && (text || mayBeEmpty)) return text;
  throw new TypeError(`Cannot write HTTP ${what} "${printable(text)}"`);
}

/** Throws unless the list called `what` holds pairs of strings. */
function checkFields(fields: readonly Header[], what: string): readonly Header[] {
  const isPair = (field: Header) =>
    Array.isArray(field) && typeof field[0] === "string" && typeof field[1] === "string";
  if (checkList(fields, what).every(isPair)) return fields;
  throw new TypeError(`${what} must hold [name, value] pairs of strings`);
}

function formatFields(headers: readonly Header[]): string {
  let text = "";
  for (const [name, value] of headers) {
    if (/^(content-length|transfer-encoding)$/i.test(name)) continue;
    text += `${check("field name", name, NOT_TOKEN)}: ${check("field", value, NOT_TEXT)}\r\n`;
  }
  return text;
}

/**
 * Writes one message: `head()`, any number of `data()`, then `end()`. The writer chooses the
 * framing, so it leaves out any Content-Length or Transfer-Encoding among the fields given. Text
 * that could forge a line is a `TypeError`; a body of another length than stated, a `RangeError`.
 */
export abstract class MessageWriter {
  readonly #start: string;
  #framing: Framing = 0;
  #size = 0;

  /** Checks the fields that follow `startLine`. */
  constructor(startLine: string, headers: readonly Header[]) {
    this.#start = `${startLine}\r\n${formatFields(headers)}`;
  }

  /** How the body ends, once `head()` has chosen. */
  get framing(): Framing {
    return this.#framing;
  }

  /** Gives the head of a message whose body has `length` bytes, or an unknown number. */
  abstract head(length?: number): Uint8Array;

  /** Frames a piece of the body. The result may be `bytes` itself. */
  data(bytes: Uint8Array): Uint8Array {
    const framing = this.#framing;
    this.#size += checkBytes(bytes, "Body").length;
    if (typeof framing === "number") checkRange("Body size", this.#size, 0, framing);
    if (framing !== "chunked" || bytes.length === 0) return bytes;
    return concat([encodeLatin1(bytes.length.toString(16) + "\r\n"), bytes, encodeLatin1("\r\n")]);
  }

  /** Gives the bytes that end the message. Only a chunked body carries `trailers`. */
  end(trailers: readonly Header[] = []): Uint8Array {
    const framing = this.#framing;
    checkFields(trailers, "trailers");
    if (typeof framing === "number") checkRange("Body size", this.#size, framing, framing);
    return framing === "chunked" ? encodeLatin1(`0\r\n${formatFields(trailers)}\r\n`) : EMPTY;
  }

  /** Settles the framing and encodes the head, stating `length` if given, and `lastFields`. */
  protected encode(framing: Framing, length?: number, lastFields = ""): Uint8Array {
    this.#framing = framing;
    let text = this.#start;
    if (framing === "chunked") text += "Transfer-Encoding: chunked\r\n";
    if (length !== undefined) {
      text += `Content-Length: ${checkRange("length", length, 0, Number.MAX_SAFE_INTEGER)}\r\n`;
    }
    return encodeLatin1(`${text}${lastFields}\r\n`);
  }
}

/** Writes one HTTP/1.1 request. */
export class RequestWriter extends MessageWriter {
  readonly #method: string;

  /** Checks the request line and fields. Host is the caller's to give. */
  constructor({ method, target, headers }: Omit<RequestHead, "version">) {
    super(
      `${check("method", method, NOT_TOKEN)} ${check("target", target, NOT_TARGET)} HTTP/1.1`,
      checkFields(headers, "headers"),
    );
    this.#method = method;
  }

  /** Gives the head. A body of unknown length is chunked. */
  head(length?: number): Uint8Array {
    // RFC 9110 §8.6: no length where there is no body and the method expects none.
    const unstated = length === 0 && /^(GET|HEAD|CONNECT|OPTIONS|TRACE)$/.test(this.#method);
    return this.encode(length ?? "chunked", unstated ? undefined : length);
  }
}

/** What a response says about itself, apart from its framing. */
export interface ResponseStart {
  /** The three-digit status code. */
  status: number;
  /** The reason phrase. Common statuses have a default. */
  reason?: string;
  /** The fields. */
  headers: Header[];
}

/** What decides a response's framing, besides its length. */
export interface ResponseWriterOptions {
  /** The request being answered. Default: an HTTP/1.1 GET. */
  request?: RequestHead;
  /** If false, a body of unknown length ends at close even for HTTP/1.1. Default: true. */
  chunked?: boolean;
}

const WRITER_OPTIONS = { request: "object", chunked: "any" } as const;

/** Writes one response. It also writes the Connection field, going by the one given. */
export class ResponseWriter extends MessageWriter {
  /** False where no body may follow: for HEAD, 1xx, 204, 304 and an accepted CONNECT. */
  readonly hasBody: boolean;
  /** Whether the connection can carry another request. Final after `head()`; clear it to close. */
  keepAlive: boolean;
  readonly #statesLength: boolean;
  readonly #isOld: boolean;
  readonly #chunked: boolean;
  readonly #upgrades: boolean;

  /** Checks the status line and fields. */
  constructor(
    { status, reason, headers }: ResponseStart,
    writerOptions: ResponseWriterOptions = {},
  ) {
    const { request, chunked = true } = checkOptions(writerOptions, WRITER_OPTIONS);
    const options = headerList(checkFields(headers, "headers"), "connection");
    super(
      `HTTP/1.1 ${checkRange("status", status, 100, 999)} ` +
        check("reason", checkText(reason ?? "", "reason") || (REASONS[status] ?? ""), NOT_TEXT),
      options.length ? headers.filter(([name]) => name.toLowerCase() !== "connection") : headers,
    );
    // RFC 9110 §8.6 forbids a length on these, but allows one on HEAD and 304.
    this.#statesLength = status >= 200 && status !== 204 &&
      (request?.method !== "CONNECT" || status >= 300);
    this.hasBody = this.#statesLength && status !== 304 && request?.method !== "HEAD";
    this.keepAlive = !options.includes("close") && (!request || isPersistent(request));
    this.#upgrades = options.includes("upgrade");
    this.#isOld = request?.version === "1.0";
    this.#chunked = checkFlag(chunked, "chunked") && !this.#isOld;
  }

  /** Gives the head. A body of unknown length is chunked where it can be, or ends at close. */
  head(length?: number): Uint8Array {
    const framing = this.hasBody ? length ?? (this.#chunked ? "chunked" : "close") : 0;
    if (framing === "close") this.keepAlive = false;
    return this.encode(framing, this.#statesLength ? length : undefined, this.#connectionField());
  }

  #connectionField(): string {
    const options = [];
    if (!this.keepAlive) options.push("close");
    else if (this.#isOld) options.push("keep-alive");
    if (this.#upgrades) options.push("upgrade");
    return options.length > 0 ? `Connection: ${options.join(", ")}\r\n` : "";
  }
}
