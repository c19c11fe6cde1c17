import { copy, EMPTY } from "../internal/bytes.ts";
import { blockSizeFor, returnBlock, takeBlock } from "./_blocks.ts";

/** Asks for memory. Returns false if it is not there. */
export type Reserve = (bytes: number) => boolean;

/** What a queue gets even if memory is refused, so that no connection stalls for good. */
const ASSURED_CAPACITY = 2048;

/** A queue of bytes in one piece of memory, which grows on demand and is freed when empty. */
export class ByteBuffer {
  #bytes: Uint8Array = EMPTY;
  #start = 0;
  #end = 0;
  readonly #reserve: Reserve;

  constructor(reserve: Reserve = () => true) {
    this.#reserve = reserve;
  }

  get length(): number {
    return this.#end - this.#start;
  }

  /** The memory held. */
  get capacity(): number {
    return this.#bytes.length;
  }

  /** Returns how much of `data` there was memory for. */
  append(data: Uint8Array): number {
    if (this.#end + data.length > this.capacity) this.#makeRoom(data.length);
    const length = Math.min(data.length, this.capacity - this.#end);
    this.#bytes.set(length < data.length ? data.subarray(0, length) : data, this.#end);
    this.#end += length;
    return length;
  }

  /** A view, valid until the queue next changes. */
  peek(offset: number, length: number): Uint8Array {
    return this.#bytes.subarray(this.#start + offset, this.#start + offset + length);
  }

  discard(length: number): void {
    this.#start += length;
    if (this.#start < this.#end) return;
    returnBlock(this.#bytes);
    this.#bytes = EMPTY;
    this.#start = this.#end = 0;
  }

  /** Empties the queue into a buffer of its own. */
  take(): Uint8Array<ArrayBuffer> {
    const all = copy(this.peek(0, this.length));
    this.discard(all.length);
    return all;
  }

  #makeRoom(extra: number): void {
    // Leaving room for half as much again keeps the copying linear in the bytes that pass through.
    const wanted = blockSizeFor(this.length + (this.length >> 1) + extra);
    const isGranted = wanted <= this.capacity || this.#reserve(wanted - this.capacity);
    const size = isGranted ? wanted : Math.min(wanted, ASSURED_CAPACITY);
    const { length } = this;
    if (size <= this.capacity) this.#bytes.copyWithin(0, this.#start, this.#end);
    else {
      const grown = takeBlock(size);
      if (length > 0) grown.set(this.peek(0, length));
      returnBlock(this.#bytes);
      this.#bytes = grown;
    }
    this.#start = 0;
    this.#end = length;
  }
}
