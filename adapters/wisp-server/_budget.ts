import type { MemoryAccount } from "../../stack/mod.ts";

/** A count of bytes within a limit. What a share of it holds counts against it too. */
export class Budget implements MemoryAccount {
  used = 0;
  #limit: number;
  readonly #parent: Budget | undefined;

  constructor(limit: number, parent?: Budget) {
    this.#limit = limit;
    this.#parent = parent;
  }

  share(limit = Infinity): Budget {
    return new Budget(limit, this);
  }

  reserve(size: number): boolean {
    const fits = this.used + size <= this.#limit && (this.#parent?.reserve(size) ?? true);
    if (fits) this.used += size;
    return fits;
  }

  release(size: number): void {
    const freedSize = Math.min(size, this.used);
    this.used -= freedSize;
    this.#parent?.release(freedSize);
  }

  /** Gives back whatever is left, and takes no more. */
  close(): void {
    this.release(this.used);
    this.#limit = 0;
  }
}
