import { asBytes, type ByteView, concat } from "../internal/bytes.ts";
import { uint, vector } from "./_fields.ts";

/** One handshake message, which may share a record or span several (RFC 8446 §4). */
export interface TlsHandshake {
  /** The message's type, such as 1 for ClientHello. */
  type: number;
  /** What follows the four bytes of header. */
  body: Uint8Array;
}

export const CLIENT_HELLO = 1;
export const SERVER_HELLO = 2;
export const ENCRYPTED_EXTENSIONS = 8;
export const CERTIFICATE = 11;
export const SERVER_KEY_EXCHANGE = 12;
export const SERVER_HELLO_DONE = 14;
export const CERTIFICATE_VERIFY = 15;
export const CLIENT_KEY_EXCHANGE = 16;
export const FINISHED = 20;
export const KEY_UPDATE = 24;
export const MESSAGE_HASH = 254;

export const HANDSHAKE_HEADER_SIZE = 4;

/** Reads the message at the start of `input`, as a view. Gives `undefined` until it is all there. */
export function decodeTlsHandshake(input: ByteView): TlsHandshake | undefined {
  const bytes = asBytes(input);
  const end = HANDSHAKE_HEADER_SIZE + announcedBodyLength(bytes);
  if (bytes.length < end) return;
  return { type: bytes[0], body: bytes.subarray(HANDSHAKE_HEADER_SIZE, end) };
}

/** Writes a handshake message. */
export function encodeTlsHandshake({ type, body }: TlsHandshake): Uint8Array<ArrayBuffer> {
  return concat([uint(1, type, "type"), vector(3, body, "body")]);
}

/** The body's length according to the header at the start of `bytes`, or 0 without a header. */
export function announcedBodyLength(bytes: Uint8Array): number {
  return bytes.length < HANDSHAKE_HEADER_SIZE ? 0 : bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}
