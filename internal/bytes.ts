import { checkBytes } from "./checks.ts";
import { DecodeError } from "./errors.ts";

/** What decoders take: a view of bytes, at any offset in its buffer. */
export type ByteView = DataView | Uint8Array;

/** Options of the encoders that can write in place. */
export interface EncodeOptions {
  /**
   * Where to write, instead of a new buffer; the result is then a view of it. A payload that
   * already lies at its place in `into` is not copied, so layers can share one buffer.
   */
  into?: Uint8Array<ArrayBuffer>;
}

/** No bytes. */
export const EMPTY: Uint8Array<ArrayBuffer> = new Uint8Array(0);

/** The same memory as a `DataView`. */
export function asView(input: ByteView): DataView {
  return new DataView(input.buffer, input.byteOffset, input.byteLength);
}

/** The same memory as a `Uint8Array`. */
export function asBytes(input: ByteView): Uint8Array {
  return input instanceof Uint8Array
    ? input
    : new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
}

/** A `DataView` of input that holds at least a protocol's fixed header. */
export function viewHeader(input: ByteView, protocol: string, length: number): DataView {
  if (input.byteLength < length) throw new DecodeError(protocol, "length", input.byteLength);
  return asView(input);
}

/** A copy to keep. Unlike `slice`, it also copies a Node `Buffer`. */
export function copy(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  return new Uint8Array(bytes);
}

/** Joins `parts` in a new buffer. */
export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** Lays out a packet: `headerLength` bytes for the caller to fill, then `payload`. */
export function layOut(
  headerLength: number,
  payload: Uint8Array,
  into?: Uint8Array<ArrayBuffer>,
): Uint8Array<ArrayBuffer> {
  const length = headerLength + checkBytes(payload, "payload").length;
  if (into && checkBytes(into, "into").length < length) {
    throw new RangeError(`Cannot encode ${length} bytes into ${into.length}`);
  }
  const packet = into ? into.subarray(0, length) : new Uint8Array(length);
  const inPlace = into && payload.byteOffset === into.byteOffset + headerLength &&
    payload.buffer === into.buffer;
  if (!inPlace) packet.set(payload, headerLength);
  return packet;
}
