import { asBytes, type ByteView, concat } from "../internal/bytes.ts";
import { uint, vector } from "./_fields.ts";

/** One TLS record, as it is on the wire (RFC 8446 §5.1). */
export interface TlsRecord {
  /** The content type: 20 ChangeCipherSpec, 21 alert, 22 handshake or 23 application data. */
  type: number;
  /** The version in the header, which is `0x0303` for both TLS 1.2 and 1.3. */
  version: number;
  /** What follows the five bytes of header, encrypted or not. */
  payload: Uint8Array;
}

export const CHANGE_CIPHER_SPEC = 20;
export const ALERT = 21;
export const HANDSHAKE = 22;
export const APPLICATION_DATA = 23;

export const TLS_1_2 = 0x0303;
export const TLS_1_3 = 0x0304;

export const RECORD_HEADER_SIZE = 5;
export const MAX_PLAINTEXT_SIZE = 16384;

/** Reads the record at the start of `input`, as a view. Gives `undefined` until it is all there. */
export function decodeTlsRecord(input: ByteView): TlsRecord | undefined {
  const bytes = asBytes(input);
  const end = RECORD_HEADER_SIZE + announcedLength(bytes);
  if (bytes.length < end) return;
  return {
    type: bytes[0],
    version: bytes[1] << 8 | bytes[2],
    payload: bytes.subarray(RECORD_HEADER_SIZE, end),
  };
}

/** Writes a record. */
export function encodeTlsRecord({ type, version, payload }: TlsRecord): Uint8Array<ArrayBuffer> {
  return concat([
    uint(1, type, "type"),
    uint(2, version, "version"),
    vector(2, payload, "payload"),
  ]);
}

/** The payload's length according to the header at the start of `bytes`, or 0 without a header. */
export function announcedLength(bytes: Uint8Array): number {
  return bytes.length < RECORD_HEADER_SIZE ? 0 : bytes[3] << 8 | bytes[4];
}

/** A record's header alone, for a payload that is written in place or authenticated. */
export function recordHeader(
  type: number,
  length: number,
  version = TLS_1_2,
): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(type, version >> 8, version, length >> 8, length);
}
