import { asBytes, asView, type ByteView } from "../../internal/bytes.ts";
import {
  checkBytes,
  checkFlag,
  checkOptions,
  checkText,
  checkUint,
} from "../../internal/checks.ts";
import { DecodeError } from "../../internal/errors.ts";
import { decodeLatin1, encodeLatin1 } from "../_syntax.ts";

/** One frame of a WebSocket (RFC 6455 §5.2). */
export interface WebSocketFrame {
  /** Whether it is the last of its message. */
  fin: boolean;
  /** 0 for a continuation, 1 for text, 2 for binary, 8 for close, 9 for ping and 10 for pong. */
  opcode: number;
  /** The masking key, which a client's frames have and a server's do not. */
  mask?: number;
  /** The payload, unmasked. */
  payload: Uint8Array;
}

/** A WebSocket frame or message that is malformed, or over a limit. */
export class WebSocketError extends DecodeError {
  /** The class's name. */
  override name = "WebSocketError";
  /** The code to close with (RFC 6455 §7.4.1). */
  readonly closeCode: number;

  /** Describes one bad part of a frame. */
  constructor(field: string, value: number | string, closeCode = 1002) {
    super("WebSocket", field, value);
    this.closeCode = closeCode;
  }
}

/** The lowest opcode of a control frame. */
export const CLOSE = 8;
const MAX_SHORT_LENGTH = 125;

/**
 * Reads the frame at the start of `input`, and gives its whole `size` too. Gives `undefined` if the
 * frame has not all arrived. A data frame over `maxPayloadSize` is refused as soon as its header has.
 */
export function decodeWebSocketFrame(
  input: ByteView,
  options: { maxPayloadSize?: number } = {},
): (WebSocketFrame & { size: number }) | undefined {
  const { maxPayloadSize = 2 ** 31 } = checkOptions(options, { maxPayloadSize: "number" });
  const view = asView(input);
  if (view.byteLength < 2) return;
  const bytes = asBytes(input);
  const [first, second] = bytes;
  const [fin, opcode, isMasked] = [first > 0x7f, first & 0x0f, second > 0x7f];
  let length = second & 0x7f;
  // No extension is ever agreed, so no reserved bit has a meaning.
  if (first & 0x70) throw new WebSocketError("reserved bits", first >> 4 & 7);
  if ((opcode & 7) > 2) throw new WebSocketError("opcode", opcode);
  if (opcode >= CLOSE && (!fin || length > MAX_SHORT_LENGTH)) {
    throw new WebSocketError("control frame", fin ? "too long" : "fragmented");
  }

  const start = headerSize(length, isMasked);
  if (view.byteLength < start) return;
  if (length === 126) length = view.getUint16(2);
  else if (length === 127) length = Number(view.getBigUint64(2));
  if (opcode < CLOSE && length > maxPayloadSize) throw new WebSocketError("length", length, 1009);
  const size = start + length;
  if (view.byteLength < size) return;

  const payload = bytes.subarray(start, size);
  if (!isMasked) return { fin, opcode, payload, size };
  const unmasked = applyMask(new Uint8Array(payload), bytes.subarray(start - 4));
  return { fin, opcode, mask: view.getUint32(start - 4), payload: unmasked, size };
}

/** Writes one frame. */
export function encodeWebSocketFrame(
  { fin, opcode, mask, payload }: WebSocketFrame,
): Uint8Array<ArrayBuffer> {
  const { length } = checkBytes(payload, "payload");
  const isMasked = mask !== undefined;
  const lengthCode = length <= MAX_SHORT_LENGTH ? length : length <= 0xffff ? 126 : 127;
  const start = headerSize(lengthCode, isMasked);
  const frame = new Uint8Array(start + length);
  const view = asView(frame);
  frame[0] = (checkFlag(fin, "fin") ? 0x80 : 0) | checkUint(opcode, "opcode", 4);
  frame[1] = (isMasked ? 0x80 : 0) | lengthCode;
  if (lengthCode === 126) view.setUint16(2, length);
  if (lengthCode === 127) view.setBigUint64(2, BigInt(length));
  frame.set(payload, start);
  if (isMasked) {
    view.setUint32(start - 4, checkUint(mask, "mask", 32));
    applyMask(frame.subarray(start), frame.subarray(start - 4));
  }
  return frame;
}

/** The Sec-WebSocket-Accept that answers a Sec-WebSocket-Key (RFC 6455 §4.2.2). It needs WebCrypto. */
export async function webSocketAccept(key: string): Promise<string> {
  const text = checkText(key, "key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
  return btoa(
    decodeLatin1(new Uint8Array(await crypto.subtle.digest("SHA-1", encodeLatin1(text)))),
  );
}

function headerSize(lengthCode: number, isMasked: boolean): number {
  return (lengthCode === 127 ? 10 : lengthCode === 126 ? 4 : 2) + (isMasked ? 4 : 0);
}

/** Masks or unmasks `bytes` in place, with the first four bytes of `key` (RFC 6455 §5.3). */
function applyMask(bytes: Uint8Array, key: Uint8Array): Uint8Array {
  for (let i = 0; i < bytes.length; i++) bytes[i] ^= key[i & 3];
  return bytes;
}
