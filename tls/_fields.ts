// The numbers and length-prefixed vectors that TLS messages are made of (RFC 8446 §3).

import { concat } from "../internal/bytes.ts";
import { checkBytes, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";

/** Reads fields in order. One that does not fit is a `DecodeError` that names it. */
export class FieldReader {
  #rest: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#rest = bytes;
  }

  get isDone(): boolean {
    return this.#rest.length === 0;
  }

  bytes(length: number, field: string): Uint8Array {
    const rest = this.#rest;
    if (length > rest.length) throw badLength(field, rest.length);
    this.#rest = rest.subarray(length);
    return rest.subarray(0, length);
  }

  uint(size: number, field: string): number {
    return this.bytes(size, field).reduce((value, byte) => value * 256 + byte, 0);
  }

  /** Bytes that follow their length, which takes `lengthSize` bytes. */
  vector(lengthSize: number, field: string, min = 1, max = Infinity): Uint8Array {
    const length = this.uint(lengthSize, field);
    if (length < min || length > max) throw badLength(field, length);
    return this.bytes(length, field);
  }

  /** A vector of items, each read by `readItem`. */
  list<T>(lengthSize: number, field: string, readItem: (from: FieldReader) => T, min = 1): T[] {
    const reader = new FieldReader(this.vector(lengthSize, field, min));
    const items: T[] = [];
    while (!reader.isDone) items.push(readItem(reader));
    return items;
  }

  /** A vector of 16-bit codes. */
  codes(lengthSize: number, field: string): number[] {
    return this.list(lengthSize, field, (from) => from.uint(2, field));
  }
}

/** Reads a structure that must fill `bytes`. */
export function readWhole<T>(bytes: Uint8Array, field: string, read: (from: FieldReader) => T): T {
  const reader = new FieldReader(bytes);
  const value = read(reader);
  if (!reader.isDone) throw badLength(field, bytes.length);
  return value;
}

export function badLength(field: string, length: number): DecodeError {
  return new DecodeError("TLS", `${field} length`, length);
}

/** A big-endian number of `size` bytes. */
export function uint(size: number, value: number, field = "A field"): Uint8Array<ArrayBuffer> {
  checkUint(value, field, 8 * size);
  return new Uint8Array(size).map((_, index) => value / 256 ** (size - 1 - index));
}

/** `content` after its length, which takes `lengthSize` bytes. */
export function vector(
  lengthSize: number,
  content: Uint8Array,
  field = "A vector",
): Uint8Array<ArrayBuffer> {
  checkBytes(content, field);
  return concat([uint(lengthSize, content.length, `${field} length`), content]);
}

export function utf8(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(text);
}

/** Compares in a time that does not depend on where the bytes differ. */
export function areEqual(a: Uint8Array, b: Uint8Array): boolean {
  const difference = a.reduce((bits, byte, index) => bits | byte ^ b[index], a.length ^ b.length);
  return difference === 0;
}
