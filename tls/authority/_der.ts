// As much of DER (X.690) and PEM (RFC 7468) as certificates need.

import { concat } from "../../internal/bytes.ts";
import type { Bytes } from "../_crypto.ts";
import { FieldReader, uint } from "../_fields.ts";

export const BOOLEAN = 0x01;
export const INTEGER = 0x02;
export const BIT_STRING = 0x03;
export const OCTET_STRING = 0x04;
export const OBJECT_ID = 0x06;
export const UTF8_STRING = 0x0c;
export const UTC_TIME = 0x17;
export const GENERALIZED_TIME = 0x18;
export const SEQUENCE = 0x30;
export const SET = 0x31;
/** Added to a field's number, for its tag: `IMPLICIT` on a simple value, `EXPLICIT` around one. */
export const IMPLICIT = 0x80;
export const EXPLICIT = 0xa0;

/** Marks a length that is given in further bytes, and is added to their count. */
const LONG_FORM = 0x80;

export interface Element {
  tag: number;
  content: Uint8Array;
}

export function element(tag: number, ...parts: Uint8Array[]): Bytes {
  const content = concat(parts);
  const size = content.length > 0xff ? 2 : 1;
  const prefix = content.length < LONG_FORM ? [tag] : [tag, LONG_FORM + size];
  return concat([Uint8Array.from(prefix), uint(size, content.length), content]);
}

export function sequence(...parts: Uint8Array[]): Bytes {
  return element(SEQUENCE, ...parts);
}

/** A big-endian number that is not negative, in the fewest bytes that leave its sign bit clear. */
export function integer(digits: Uint8Array): Bytes {
  while (digits.length > 1 && digits[0] === 0) digits = digits.subarray(1);
  return element(INTEGER, new Uint8Array(digits[0] >> 7), digits);
}

export function bitString(bytes: Uint8Array, unusedBits = 0): Bytes {
  return element(BIT_STRING, uint(1, unusedBits), bytes);
}

export function objectId(dotted: string): Bytes {
  const [first, second, ...rest] = dotted.split(".").map(Number);
  const bytes = [40 * first + second, ...rest].flatMap((arc) => {
    const septets = [arc & 0x7f];
    while ((arc >>= 7) > 0) septets.unshift(arc & 0x7f | 0x80);
    return septets;
  });
  return element(OBJECT_ID, Uint8Array.from(bytes));
}

/** The elements that lie side by side in `bytes`. */
export function splitElements(bytes: Uint8Array): Element[] {
  const from = new FieldReader(bytes);
  const elements: Element[] = [];
  while (!from.isDone) {
    const tag = from.uint(1, "DER");
    const first = from.uint(1, "DER");
    const length = first < LONG_FORM ? first : from.uint(first - LONG_FORM, "DER");
    elements.push({ tag, content: from.bytes(length, "DER") });
  }
  return elements;
}

function toBase64(bytes: Uint8Array): string {
  return btoa(String.fromCharCode(...bytes));
}

export function toBase64Url(bytes: Uint8Array): string {
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

export function toPem(certificate: Uint8Array): string {
  const lines = toBase64(certificate).replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}

export function fromPem(text: string): Bytes {
  return Uint8Array.from(atob(text.replace(/-----.*/g, "")), (byte) => byte.charCodeAt(0));
}
