import { concat, EMPTY } from "../../internal/bytes.ts";
import { checkBytes, checkOptions, checkRange, checkText } from "../../internal/checks.ts";
import { Input } from "../_input.ts";
import { CLOSE, decodeWebSocketFrame, encodeWebSocketFrame, WebSocketError } from "./frame.ts";

/** A whole message, or a control frame. A close may have no code, and then has no reason. */
export type WebSocketMessage =
  | { type: "text"; data: string }
  | { type: "binary" | "ping" | "pong"; data: Uint8Array }
  | { type: "close"; code?: number; reason?: string };

/** Options of {@linkcode WebSocketParser}. */
export interface WebSocketParserOptions {
  /** Whether the frames are a server's, and so not masked. Default: false. */
  fromServer?: boolean;
  /** The most bytes in a message, over all its fragments. Default: 16 MiB. */
  maxMessageSize?: number;
}

const OPCODES = { text: 1, binary: 2, close: CLOSE, ping: 9, pong: 10 };
const CONTINUATION = 0;
/** The codes that may be sent (RFC 6455 §7.4, and IANA's registry). */
const CLOSE_CODE = /^(100[0-37-9]|101[0-4]|[34]\d\d\d)$/;

/** Reads one direction of a WebSocket as messages, however its bytes are split. */
export class WebSocketParser {
  readonly #input = new Input();
  readonly #fragments = new Input();
  readonly #fromServer: boolean;
  readonly #maxMessageSize: number;
  /** The opcode of the message whose fragments are being joined. */
  #opcode?: number;
  #error?: unknown;

  /** Starts just after the opening handshake. */
  constructor(options: WebSocketParserOptions = {}) {
    checkOptions(options, { fromServer: "boolean", maxMessageSize: "number" });
    const { fromServer = false, maxMessageSize = 16 << 20 } = options;
    this.#fromServer = fromServer;
    this.#maxMessageSize = checkRange("maxMessageSize", maxMessageSize, 0, 2 ** 31);
  }

  /** How many bytes are held: those not yet parsed, and those of an unfinished message. */
  get bufferedSize(): number {
    return this.#input.size + this.#fragments.size;
  }

  /** Adds input. Messages may be views of it, so leave it unchanged until they have been used. */
  feed(bytes: Uint8Array): void {
    if (!this.#error) this.#input.push(checkBytes(bytes, "Input"));
  }

  /** Gives the next message, or `undefined` for want of input. After an error, throws it again. */
  next(): WebSocketMessage | undefined {
    if (this.#error) throw this.#error;
    try {
      return this.#next();
    } catch (error) {
      throw this.#error = error;
    }
  }

  #next(): WebSocketMessage | undefined {
    while (true) {
      const maxPayloadSize = this.#maxMessageSize - this.#fragments.size;
      const frame = decodeWebSocketFrame(this.#input.peek(), { maxPayloadSize });
      if (!frame) return;
      const { fin, opcode, mask, payload, size } = frame;
      this.#input.take(size);
      // RFC 6455 §5.1.
      if ((mask === undefined) !== this.#fromServer) {
        throw new WebSocketError("mask", mask ?? "none");
      }
      // RFC 6455 §5.4: a control frame may come between fragments, but another message may not.
      if (opcode >= CLOSE) return toMessage(opcode, payload);
      if ((opcode === CONTINUATION) === !this.#opcode) throw new WebSocketError("opcode", opcode);
      const messageOpcode = this.#opcode ?? opcode;
      this.#opcode = fin ? undefined : messageOpcode;
      this.#fragments.push(payload);
      if (fin) return toMessage(messageOpcode, this.#fragments.take(Infinity));
    }
  }
}

/** Writes a message as one frame. A client must give a random `mask` for each. */
export function encodeWebSocketMessage(
  message: WebSocketMessage,
  options: { mask?: number } = {},
): Uint8Array<ArrayBuffer> {
  const { mask } = checkOptions(options, { mask: "number" });
  const opcode = OPCODES[message.type];
  if (!opcode) throw new TypeError(`type must be one of ${Object.keys(OPCODES)}`);
  const payload = payloadOf(message);
  if (opcode >= CLOSE) checkRange("The length of data or reason", payload.length, 0, 125);
  return encodeWebSocketFrame({ fin: true, opcode, mask, payload });
}

function payloadOf(message: WebSocketMessage): Uint8Array {
  if (message.type === "text") return new TextEncoder().encode(checkText(message.data, "data"));
  if (message.type !== "close") return checkBytes(message.data, "data");
  const { code, reason = "" } = message;
  if (code === undefined && !reason) return EMPTY;
  if (code === undefined || !CLOSE_CODE.test(`${code}`)) {
    throw new RangeError(`code must be a close code that may be sent: got ${code}`);
  }
  return concat([Uint8Array.of(code >> 8, code), new TextEncoder().encode(reason)]);
}

function toMessage(opcode: number, data: Uint8Array): WebSocketMessage {
  if (opcode === OPCODES.text) return { type: "text", data: decodeText(data) };
  if (opcode === OPCODES.binary) return { type: "binary", data };
  if (opcode !== CLOSE) return { type: opcode === OPCODES.ping ? "ping" : "pong", data };
  if (data.length === 0) return { type: "close" };
  const code = data[0] << 8 | data[1];
  if (data.length < 2 || !CLOSE_CODE.test(`${code}`)) throw new WebSocketError("close code", code);
  return { type: "close", code, reason: decodeText(data.subarray(2)) };
}

function decodeText(bytes: Uint8Array): string {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    throw new WebSocketError("text", "not UTF-8", 1007);
  }
}
