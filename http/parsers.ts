import { checkText } from "../internal/checks.ts";
import { REQUEST_LINE, STATUS_LINE } from "./_syntax.ts";
import {
  type Header,
  headerList,
  headerValues,
  type RequestHead,
  type ResponseHead,
} from "./message.ts";
import { type Framing, MessageParser, type ParserOptions } from "./message_parser.ts";

/** Reads requests. It stops after a CONNECT, and leaves what follows to `takeUnread()`. */
export class RequestParser extends MessageParser<RequestHead> {
  /** Starts at the beginning of a stream. */
  constructor(options?: ParserOptions) {
    super(true, options);
  }

  /** Reads a request line (RFC 9112 §3). */
  protected start(line: string, headers: Header[]): { type: "head" } & RequestHead {
    const match = REQUEST_LINE.exec(line) ?? this.fail("request line", line);
    if (match[3][0] !== "1") this.fail("version", match[3], 505);
    return { type: "head", method: match[1], target: match[2], version: match[3], headers };
  }

  /** Refuses any framing that two readers could take differently (RFC 9112 §6.1 and §6.3). */
  protected frame({ method, version, headers }: RequestHead): Framing {
    const length = this.contentLength(headers);
    const encodings = headerValues(headers, "transfer-encoding");
    this.tunnels = method === "CONNECT";
    if (encodings.length === 0) return this.tunnels ? 0 : length ?? 0;
    if (length !== undefined) this.fail("Content-Length with Transfer-Encoding", length);
    const codings = headerList(headers, "transfer-encoding");
    if (version === "1.0" || codings.pop() !== "chunked" || codings.includes("chunked")) {
      this.fail("Transfer-Encoding", encodings.join());
    }
    return this.tunnels ? 0 : "chunked";
  }
}

/**
 * Reads responses, an interim one being a message of its own. It stops after a 101 or an accepted
 * CONNECT, and leaves what follows to `takeUnread()`.
 */
export class ResponseParser extends MessageParser<ResponseHead> {
  readonly #methods: string[] = [];

  /** Starts at the beginning of a stream. */
  constructor(options?: ParserOptions) {
    super(false, options);
  }

  /** Notes the method of a request that was sent, in order. Without it, GET is assumed. */
  expect(method: string): void {
    this.#methods.push(checkText(method, "method"));
  }

  /** Reads a status line (RFC 9112 §4). */
  protected start(line: string, headers: Header[]): { type: "head" } & ResponseHead {
    const [, version, status, reason = ""] = STATUS_LINE.exec(line) ??
      this.fail("status line", line);
    return { type: "head", status: Number(status), reason, version, headers };
  }

  /** Applies the rules of RFC 9112 §6.3 in order. */
  protected frame({ status, headers }: ResponseHead): Framing {
    this.tunnels = status === 101;
    if (status < 200) return 0;
    const method = this.#methods.shift();
    this.tunnels = method === "CONNECT" && status < 300;
    if (this.tunnels || method === "HEAD" || status === 204 || status === 304) return 0;
    // Real sites repeat "chunked" for a body that is chunked once.
    const coding = headerList(headers, "transfer-encoding").pop();
    if (coding) return coding === "chunked" ? coding : "close";
    return this.contentLength(headers) ?? "close";
  }
}
