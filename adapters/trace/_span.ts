/** No IP header can give a greater length, so no more need be made up. */
const MAX_PADDED_SIZE = 40 + 0xffff;

/** Part of a packet, of which a snap length may have left only the start. */
export interface Span {
  /** What was captured. */
  bytes: Uint8Array;
  /** How many bytes there were. */
  size: number;
}

/** The span with zeros for what was not captured, so that a decoder's checks of length pass. */
export function padded({ bytes, size }: Span): Uint8Array {
  if (bytes.length >= Math.min(size, MAX_PADDED_SIZE)) return bytes;
  const whole = new Uint8Array(Math.min(size, MAX_PADDED_SIZE));
  whole.set(bytes);
  return whole;
}

/** The `size` bytes that follow a header. */
export function after({ bytes }: Span, headerSize: number, size: number): Span {
  return { bytes: bytes.subarray(headerSize, headerSize + size), size };
}
