import { copy, EMPTY } from "../../internal/bytes.ts";

/** Input that waits to be parsed, in one piece. Views of it stay valid, as nothing is overwritten. */
export class ByteQueue {
  #buffer: Uint8Array = EMPTY;
  #start = 0;
  #end = 0;

  get bytes(): Uint8Array {
    return this.#buffer.subarray(this.#start, this.#end);
  }

  get isEmpty(): boolean {
    return this.#start === this.#end;
  }

  get memoryUsed(): number {
    return this.#buffer.length;
  }

  /** Keeps `chunk` itself if nothing else waits. */
  push(chunk: Uint8Array): void {
    if (this.isEmpty) {
      // WebCrypto refuses shared memory.
      this.#buffer = chunk.buffer instanceof ArrayBuffer ? chunk : copy(chunk);
      this.#end = chunk.length;
      return;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      // Doubling keeps the cost linear when a peer sends a byte at a time.
      const waiting = this.bytes;
      this.#buffer = new Uint8Array(2 * waiting.length + chunk.length);
      this.#buffer.set(waiting);
      this.#start = 0;
      this.#end = waiting.length;
    }
    this.#buffer.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  skip(length: number): void {
    this.#start += length;
    if (!this.isEmpty) return;
    this.#buffer = EMPTY;
    this.#start = this.#end = 0;
  }
}
