import { checkRange } from "../../internal/checks.ts";
import { RequestParser } from "../parsers.ts";
import type { ExchangeOptions } from "./types.ts";

/** Input up to this size is part of what any connection costs, and is not charged. */
const FREE_INPUT_SIZE = 4096;

/** A request parser whose waiting input is bounded, and charged to a memory account. */
export class RequestInput extends RequestParser {
  maxPipelinedSize: number;
  #memory: ExchangeOptions["memory"];
  #charged = 0;

  constructor(options: ExchangeOptions) {
    super({ maxHeadSize: options.maxHeadSize });
    const { maxPipelinedSize = 65536 } = options;
    this.maxPipelinedSize = checkRange("maxPipelinedSize", maxPipelinedSize, 1, 2 ** 31);
    this.#memory = options.memory;
  }

  /** An unfinished head is bounded by its own limit, and can only be finished by more input. */
  get isFull(): boolean {
    return this.unreadSize >= this.maxPipelinedSize;
  }

  /** Brings the charge up to date. Says whether the account could bear it. */
  settleCharge(): boolean {
    const held = Math.max(0, this.bufferedSize - FREE_INPUT_SIZE);
    const more = held - this.#charged;
    if (more > 0 && this.#memory?.reserve(more) === false) return false;
    if (more < 0) this.#memory?.release(-more);
    this.#charged = held;
    return true;
  }

  /** Gives everything back, as the account ends with the connection. */
  endCharge(): void {
    if (this.#charged > 0) this.#memory?.release(this.#charged);
    this.#memory = undefined;
  }
}
