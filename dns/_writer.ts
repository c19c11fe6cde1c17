import { checkBytes, checkText, checkUint } from "../internal/checks.ts";
import { MAX_LABEL_SIZE, MAX_MESSAGE_SIZE, MAX_NAME_SIZE, POINTER } from "./_wire.ts";

const MAX_POINTER_OFFSET = 0x3fff;
const DOT = 0x2e;
const BACKSLASH = 0x5c;

/** Every message is built here and then copied out, so its size need not be known first. */
let scratch: Uint8Array<ArrayBuffer> | undefined;

export function unencodable(field: string, value: unknown): TypeError {
  return new TypeError(`Cannot encode DNS: bad ${field}: ${JSON.stringify(value)}`);
}

/** Writes the fields of one message in order. Past the largest size, it only counts. */
export class Writer {
  offset = 0;
  readonly #bytes = scratch ??= new Uint8Array(MAX_MESSAGE_SIZE);
  /** Where each name and suffix was written. Case counts, so that every name keeps its own. */
  readonly #suffixes = new Map<string, number>();

  uint8(value: number, field = "A DNS field"): void {
    this.#bytes[this.offset++] = checkUint(value, field, 8);
  }

  uint16(value: number, field = "A DNS field"): void {
    this.setUint16(this.offset, checkUint(value, field, 16));
    this.offset += 2;
  }

  uint32(value: number, field: string): void {
    this.setUint16(this.offset, checkUint(value, field, 32) >>> 16);
    this.setUint16(this.offset + 2, value & 0xffff);
    this.offset += 4;
  }

  setUint16(at: number, value: number): void {
    this.#bytes[at] = value >> 8;
    this.#bytes[at + 1] = value;
  }

  bytes(bytes: Uint8Array): void {
    checkBytes(bytes, "data");
    if (this.offset + bytes.length <= MAX_MESSAGE_SIZE) this.#bytes.set(bytes, this.offset);
    this.offset += bytes.length;
  }

  name(name: string, field: string, compress = true): void {
    checkText(name, field);
    let target = compress ? this.#suffixes.get(name) : undefined;
    if (target !== undefined) return this.uint16(POINTER | target);

    // The whole name is written and measured, and then cut at its first known suffix.
    const start = this.offset;
    let cut = 0;
    for (let index = name === "." ? 1 : 0; index < name.length;) {
      if (compress && target === undefined) {
        const suffix = name.slice(index);
        target = this.#suffixes.get(suffix);
        cut = this.offset;
        if (target === undefined && cut <= MAX_POINTER_OFFSET) this.#suffixes.set(suffix, cut);
      }
      index = this.#label(name, index, field) + 1;
    }
    this.uint8(0);
    if (this.offset - start > MAX_NAME_SIZE) throw unencodable(field, name);
    if (target === undefined) return;
    this.offset = cut;
    this.uint16(POINTER | target);
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.#bytes.slice(0, this.offset);
  }

  /** Writes the label that starts at `index`, and returns the index of its end. */
  #label(name: string, index: number, field: string): number {
    const start = this.offset++;
    while (index < name.length) {
      const code = name.charCodeAt(index);
      if (code === DOT) break;
      if (code === BACKSLASH || code > 0x7f) index += this.#oddCharacter(name.slice(index));
      else {
        this.#bytes[this.offset++] = code;
        index++;
      }
    }
    const length = this.offset - start - 1;
    if (length === 0 || length > MAX_LABEL_SIZE) throw unencodable(field, name);
    this.#bytes[start] = length;
    return index;
  }

  /** Writes the escape or non-ASCII character that begins `text`, and returns its length. */
  #oddCharacter(text: string): number {
    const match = /^\\(\d{3})|^\\(\D)|^[^\\]/u.exec(text);
    if (!match) throw unencodable("escape", text);
    const [whole, decimal, escaped] = match;
    if (decimal) this.uint8(Number(decimal), "An escape");
    else this.bytes(new TextEncoder().encode(escaped ?? whole));
    return whole.length;
  }
}
