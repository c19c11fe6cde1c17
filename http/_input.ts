import { EMPTY } from "../internal/bytes.ts";
import { decodeLatin1 } from "./_syntax.ts";

/** A parser's unread bytes, taken as lines or as they are. Once drained, it holds no buffer. */
export class Input {
  #bytes: Uint8Array = EMPTY;
  #start = 0;
  #end = 0;
  /** A stretch of `#bytes` from `#textStart`, decoded at once since that beats line by line. */
  #text = "";
  #textStart = 0;

  get size(): number {
    return this.#end - this.#start;
  }

  push(bytes: Uint8Array): void {
    const size = this.size;
    if (size > 0 && this.#end + bytes.length <= this.#bytes.length) {
      this.#bytes.set(bytes, this.#end);
      this.#end += bytes.length;
      return;
    }
    this.#end = size + bytes.length;
    if (size > 0) {
      // Doubling keeps many small pushes linear. Views already handed out are never overwritten.
      const joined = new Uint8Array(this.#end + size);
      joined.set(this.#bytes.subarray(this.#start, this.#start + size));
      joined.set(bytes, size);
      bytes = joined;
    }
    this.#bytes = bytes;
    this.#start = this.#textStart = 0;
    this.#text = "";
  }

  /** All of the bytes, as a view, without taking them. */
  peek(): Uint8Array {
    return this.#bytes.subarray(this.#start, this.#end);
  }

  /** Takes up to `limit` bytes, as a view. */
  take(limit: number): Uint8Array {
    const bytes = this.#bytes.subarray(this.#start, Math.min(this.#start + limit, this.#end));
    this.#skip(bytes.length);
    return bytes;
  }

  /** Takes text up to and including the next LF, or less. Decodes up to `lookAhead` bytes. */
  takeText(lookAhead: number): string {
    let from = this.#start - this.#textStart;
    if (from >= this.#text.length) {
      const end = Math.min(this.#start + lookAhead, this.#end);
      this.#text = decodeLatin1(this.#bytes.subarray(this.#start, end));
      this.#textStart = this.#start;
      from = 0;
    }
    const text = this.#text.slice(from, this.#text.indexOf("\n", from) + 1 || this.#text.length);
    this.#skip(text.length);
    return text;
  }

  #skip(count: number): void {
    this.#start += count;
    if (this.#start < this.#end) return;
    this.#bytes = EMPTY;
    this.#text = "";
  }
}
