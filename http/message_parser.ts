import { checkBytes, checkOptions, checkRange } from "../internal/checks.ts";
import { parseContentLength } from "../internal/content_length.ts";
import { Input } from "./_input.ts";
import { CHUNK_EXTENSION, FIELD_LINE, NOT_TEXT, NOT_TOKEN } from "./_syntax.ts";
import { type Header, headerValues, HttpError, type HttpEvent, trim } from "./message.ts";

/** Options of the parsers. */
export interface ParserOptions {
  /** The most bytes in a head, a chunk's size line or a trailer section. Default: 64 KiB. */
  maxHeadSize?: number;
}

/** How a body ends: after so many bytes, at its last chunk, or with the stream. */
export type Framing = number | "chunked" | "close";

// The states, in the order in which a message passes through them.
const START_LINE = 0;
const FIELDS = 1;
const BODY = 2;
const CHUNK_SIZE = 3;
const CHUNK_END = 4;
const TRAILERS = 5;
const TUNNEL = 6;

/** The answer to a line that is too long, where it is not a field's. */
const TOO_LONG_STATUS: Record<number, number> = { [START_LINE]: 414, [CHUNK_SIZE]: 413 };

/**
 * What the request and response parsers share. However the input is split, they give the same
 * heads, body bytes and errors.
 */
export abstract class MessageParser<Head extends { headers: Header[] }> {
  readonly #input = new Input();
  readonly #maxHeadSize: number;
  readonly #isRequest: boolean;
  #state: number = START_LINE;
  /** The start of a line whose end has not arrived. */
  #line = "";
  /** Bytes so far of the head, size line or trailer section. */
  #sectionSize = 0;
  #inMethod = true;
  #head?: { type: "head" } & Head;
  #fields: Header[] = [];
  #framing: Framing = 0;
  /** Bytes left of the body or chunk. */
  #remaining = 0;
  #ended = false;
  #error?: HttpError;
  /** Set by {@linkcode frame} when the bytes after this message are not HTTP. */
  protected tunnels = false;

  /** Starts at the beginning of a stream. */
  constructor(isRequest: boolean, options: ParserOptions = {}) {
    const { maxHeadSize = 65536 } = checkOptions(options, { maxHeadSize: "any" });
    this.#isRequest = isRequest;
    this.#maxHeadSize = checkRange("maxHeadSize", maxHeadSize, 1, 2 ** 24);
  }

  /** How the body after the latest head ends. */
  get framing(): Framing {
    return this.#framing;
  }

  /** How many bytes have been fed and not yet parsed. */
  get unreadSize(): number {
    return this.#input.size;
  }

  /** How many bytes are held: those not yet parsed, and those of an unfinished head or line. */
  get bufferedSize(): number {
    return this.#input.size + this.#sectionSize;
  }

  /** Whether a message has begun and not ended. Empty lines between messages do not count. */
  get inMessage(): boolean {
    if (this.#state === START_LINE) return this.#line !== "" && this.#line !== "\r";
    return this.#state !== TUNNEL;
  }

  /** Adds input. Data events are views of it, so leave it unchanged until they have been used. */
  feed(bytes: Uint8Array): void {
    if (!this.#error) this.#input.push(checkBytes(bytes, "Input"));
  }

  /** Marks the end of the stream. `next()` then ends a close-delimited body, or reports a cut. */
  end(): void {
    this.#ended = true;
  }

  /** Takes the bytes not yet parsed. Call it after the end event of an upgrade or a CONNECT. */
  takeUnread(): Uint8Array {
    return this.#input.take(Infinity);
  }

  /** Gives the next event, or `undefined` for want of input. After an error, throws it again. */
  next(): HttpEvent<Head> | undefined {
    if (this.#error) throw this.#error;
    while (this.#state !== TUNNEL) {
      if (this.#state === BODY && this.#remaining === 0) return this.#finish();
      if (this.#input.size === 0) {
        if (!this.#ended || !this.inMessage) return;
        if (this.#state === BODY && this.#framing === "close") return this.#finish();
        this.fail("end of stream", "in a message");
      }
      if (this.#state === BODY) {
        const data = this.#input.take(this.#remaining);
        this.#remaining -= data.length;
        if (this.#remaining === 0 && this.#framing === "chunked") this.#state = CHUNK_END;
        return { type: "data", data };
      }
      const line = this.#readLine();
      if (line === undefined) continue;
      const event = this.#useLine(line);
      if (event) return event;
    }
  }

  /** Reads a start line into a head whose fields will be added to `headers`. */
  protected abstract start(line: string, headers: Header[]): { type: "head" } & Head;

  /** Decides how the body after `head` ends (RFC 9112 §6.3). */
  protected abstract frame(head: Head): Framing;

  /** Stops for good at a bad part of the message. */
  protected fail(field: string, value: number | string, status = 400): never {
    throw this.#error = new HttpError(field, value, this.#isRequest ? status : 502);
  }

  /** The Content-Length, which may be repeated but not differ (RFC 9112 §6.3, rule 5). */
  protected contentLength(headers: Header[]): number | undefined {
    let length: number | undefined;
    for (const value of headerValues(headers, "content-length")) {
      for (const member of value.split(",")) {
        const stated = parseContentLength(member) ?? this.fail("Content-Length", value);
        length ??= stated;
        if (stated !== length) this.fail("Content-Length", value);
      }
    }
    return length;
  }

  #readLine(): string | undefined {
    const state = this.#state;
    // Chunk lines are short and followed by binary data, which is not worth decoding.
    const text = this.#input.takeText(state < BODY ? 2048 : 16);
    const room = this.#maxHeadSize - this.#sectionSize;
    if (state === START_LINE && this.#isRequest && this.#inMethod) {
      this.#checkMethod(text.slice(0, room));
    }
    if (state === CHUNK_END && !"\r\n".startsWith(this.#line + text)) {
      this.fail("chunk end", "no CRLF");
    }
    if (text.length > room) {
      this.fail("head or line size", this.#maxHeadSize + 1, TOO_LONG_STATUS[state] ?? 431);
    }
    this.#sectionSize += text.length;
    const line = this.#line + text;
    if (text.charCodeAt(text.length - 1) !== 10) {
      this.#line = line;
      return;
    }
    this.#line = "";
    this.#inMethod = true;
    if (line.charCodeAt(line.length - 2) === 13) return line.slice(0, -2);
    // RFC 9112 §2.2 allows a bare LF in the head. In chunk framing it is a way to smuggle.
    if (state > BODY) this.fail("chunk line end", line);
    return line.slice(0, -1);
  }

  /** Refuses another protocol, such as TLS, without waiting for a line end that may never come. */
  #checkMethod(text: string): void {
    if (this.#line.length < 8 && (this.#line + text).startsWith("SSH-2.0-")) {
      this.fail("method", "SSH-2.0-");
    }
    const at = text.search(NOT_TOKEN);
    if (at < 0) return;
    if (!" \r\n".includes(text[at])) this.fail("method", text[at]);
    this.#inMethod = false;
  }

  #useLine(line: string): HttpEvent<Head> | undefined {
    const state = this.#state;
    if (state === START_LINE) {
      // RFC 9112 §2.2: empty lines may come first.
      if (line === "") return;
      this.#head = this.start(line, this.#fields);
      this.#state = FIELDS;
    } else if (state === CHUNK_SIZE) this.#startChunk(line);
    else if (state === CHUNK_END) this.#enter(CHUNK_SIZE);
    else if (line !== "") this.#addField(line);
    else return state === FIELDS ? this.#startBody() : this.#finish();
  }

  #addField(line: string): void {
    if (FIELD_LINE.test(line)) {
      const colon = line.indexOf(":");
      this.#fields.push([line.slice(0, colon), trim(line, colon + 1)]);
      return;
    }
    // RFC 9112 §5.2: a server may refuse a folded line, but a client must unfold it.
    const last = this.#fields.at(-1);
    if (this.#isRequest || !last || !/^[ \t]/.test(line) || NOT_TEXT.test(line)) {
      this.fail("field line", line);
    }
    const more = trim(line);
    last[1] += last[1] && more ? " " + more : more;
  }

  #startBody(): HttpEvent<Head> {
    const head = this.#head!;
    const framing = this.#framing = this.frame(head);
    this.#head = undefined;
    this.#fields = [];
    this.#remaining = typeof framing === "number" ? framing : Infinity;
    this.#enter(framing === "chunked" ? CHUNK_SIZE : BODY);
    return head;
  }

  #startChunk(line: string): void {
    const digits = /^[\da-f]*/i.exec(line)![0];
    const size = parseInt(digits, 16);
    const extensions = line.slice(digits.length);
    if (!Number.isSafeInteger(size) || (extensions && extensions.replace(CHUNK_EXTENSION, ""))) {
      this.fail("chunk size line", line);
    }
    this.#remaining = size;
    this.#enter(size > 0 ? BODY : TRAILERS);
  }

  #finish(): HttpEvent<Head> {
    const trailers = this.#fields;
    this.#fields = [];
    this.#enter(this.tunnels ? TUNNEL : START_LINE);
    return { type: "end", trailers };
  }

  #enter(state: number): void {
    this.#state = state;
    this.#sectionSize = 0;
  }
}
