import { NetworkError } from "../internal/errors.ts";
import type { MemoryAccount } from "./upstream.ts";

/** A stack's whole memory budget. */
export interface MemoryBudget {
  readonly size: number;
  used: number;
  onLimit(): void;
}

/** Memory that can be drawn on. */
export interface Allowance {
  /** Takes `bytes`, or gives them back if negative. Returns false if they are not there. */
  change(bytes: number): boolean;
}

/**
 * One link's part of the budget. It may hold up to four times what is still free, so a lone guest
 * can use 80% and a greedy one always leaves room for the next.
 */
export class MemoryShare implements Allowance {
  readonly #budget: MemoryBudget;
  #used = 0;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  /** Whether buffers should stay small, so that connections need not be refused or cut. */
  get isTight(): boolean {
    return this.#used > 2 * (this.#budget.size - this.#budget.used);
  }

  /** How much more it may take. */
  get room(): number {
    return (4 * (this.#budget.size - this.#budget.used) - this.#used) / 5;
  }

  change(bytes: number): boolean {
    const budget = this.#budget;
    if (bytes > 0 && bytes > this.room) {
      budget.onLimit();
      return false;
    }
    this.#used += bytes;
    budget.used += bytes;
    return true;
  }

  /**
   * Makes an allowance for one kind of thing that may be dropped, such as fragments. It holds at
   * most half of what is still free, so that no such kind crowds out connections or another.
   */
  part(): Allowance {
    const budget = this.#budget;
    let used = 0;
    return {
      change: (bytes) => {
        if (bytes > 0 && 2 * (used + bytes) > budget.size - budget.used - bytes) {
          budget.onLimit();
          return false;
        }
        if (!this.change(bytes)) return false;
        used += bytes;
        return true;
      },
    };
  }
}

/** What one connection holds of its link's share. */
export class Account implements MemoryAccount {
  #share: Allowance | undefined;
  #used = 0;

  constructor(share: Allowance) {
    this.#share = share;
  }

  reserve(bytes: number): boolean {
    return this.resize(this.#used + bytes);
  }

  /** Like `reserve`, but throws a `NetworkError` if the bytes are not there. */
  demand(bytes: number): void {
    if (!this.reserve(bytes)) throw new NetworkError("limit", "The memory budget is used up");
  }

  release(bytes: number): void {
    this.resize(Math.max(0, this.#used - bytes));
  }

  resize(total: number): boolean {
    // An upstream's NaN would switch the budget off for good.
    if (!(total >= 0) || !this.#share?.change(total - this.#used)) return false;
    this.#used = total;
    return true;
  }

  close(): void {
    this.resize(0);
    this.#share = undefined;
  }
}
