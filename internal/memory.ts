import { NetworkError } from "./errors.ts";

/** A guest's share of its gateway's memory budget, for an upstream that buffers. */
export interface MemoryAccount {
  /** Takes `bytes` from the budget. If they are not there, takes nothing and returns false. */
  reserve(bytes: number): boolean;
  /** Gives reserved bytes back. Whatever is left goes back when the connection ends. */
  release(bytes: number): void;
}

/** How much an account may hold, and how it makes room. With no bound, only its parents limit it. */
export interface AccountRules {
  /** The most bytes that it may hold. */
  limit?: number;
  /** In place of `limit`: the fraction that it may hold of what its parent has left for it. */
  share?: number;
  /** Frees something expendable that it pays for. Returns false if there is nothing. */
  evict?: () => boolean;
  /** Called once for each reservation, here or below, that finds no room at first. */
  onLimit?: () => void;
}

/** A count of bytes. Accounts form a tree, and what one holds counts against those above it. */
export class Account implements MemoryAccount {
  used = 0;
  #limit: number | undefined;
  readonly #share: number | undefined;
  #evict: AccountRules["evict"];
  #onLimit: AccountRules["onLimit"];
  #parent: Account | undefined;

  constructor(rules: AccountRules = {}, parent?: Account) {
    this.#limit = rules.limit;
    this.#share = rules.share;
    this.#evict = rules.evict;
    this.#onLimit = rules.onLimit;
    this.#parent = parent;
  }

  /** How much more the nearest bound allows, without evicting anything. */
  get room(): number {
    if (this.#limit !== undefined) return this.#limit - this.used;
    const parentRoom = this.#parent ? this.#parent.room : Infinity;
    return Math.floor((this.#share ?? 1) * (this.used + parentRoom)) - this.used;
  }

  /** Opens an account below this one. */
  open(rules?: AccountRules): Account {
    return new Account(rules, this);
  }

  /** Takes `bytes`, evicting what is expendable if need be. Returns false if that is not enough. */
  reserve(bytes: number): boolean {
    // An upstream's NaN would switch the budget off for good.
    if (!(bytes > 0)) return bytes === 0;
    let full = this.#fullAccount(bytes);
    if (full) this.#reportLimit();
    for (; full; full = this.#fullAccount(bytes)) {
      if (bytes > full.#capacity || !full.#reclaim()) return false;
    }
    this.#add(bytes);
    return true;
  }

  /** Like `reserve`, but throws a `NetworkError` if the bytes are not there. */
  demand(bytes: number): void {
    if (!this.reserve(bytes)) throw outOfMemoryError();
  }

  release(bytes: number): void {
    if (bytes > 0) this.#add(-Math.min(bytes, this.used));
  }

  /** Reserves or releases, so as to hold `total`. */
  resize(total: number): boolean {
    if (total > this.used) return this.reserve(total - this.used);
    this.release(this.used - total);
    return true;
  }

  /** Puts this account, with all that it holds, below another one. */
  moveTo(parent: Account | undefined): void {
    if (this.#parent) this.#parent.#add(-this.used);
    this.#parent = parent;
    if (parent) parent.#add(this.used);
  }

  /** Gives back all that this account and those below it hold. They can reserve no more. */
  close(): void {
    this.moveTo(undefined);
    this.#limit = 0;
    this.#evict = this.#onLimit = undefined;
  }

  /** What it could hold if nothing else did. Evicting for more than this would be in vain. */
  get #capacity(): number {
    return this.#limit ?? (this.#share ?? 1) * (this.#parent ? this.#parent.#capacity : Infinity);
  }

  /** The lowest account, from this one up, whose own bound has no room for `bytes`. */
  #fullAccount(bytes: number): Account | undefined {
    if (this.#refuses(bytes)) return this;
    let above = this.#parent;
    while (above && !above.#refuses(bytes)) above = above.#parent;
    return above;
  }

  #refuses(bytes: number): boolean {
    return (this.#limit ?? this.#share) !== undefined && bytes > this.room;
  }

  /**
   * A share grows when its parent evicts, but it must first give up what it holds itself. If it has
   * no `evict`, that is left to its owner, who is refused.
   */
  #reclaim(): boolean {
    if (this.#evict?.()) return true;
    if (this.#limit !== undefined || (!this.#evict && this.used > 0)) return false;
    return this.#parent !== undefined && this.#parent.#reclaim();
  }

  #reportLimit(): void {
    this.#onLimit?.();
    if (this.#parent) this.#parent.#reportLimit();
  }

  #add(bytes: number): void {
    this.used += bytes;
    for (let above = this.#parent; above; above = above.#parent) above.used += bytes;
  }
}

export function outOfMemoryError(): NetworkError {
  return new NetworkError("limit", "The memory budget is used up");
}
