interface Abortable {
  abort(): void;
}

/**
 * Transfers that go on after their guest has reset the connection. The gateway's budget no longer
 * covers them, so they have a bound of their own, and the oldest make room.
 */
export class AbandonedTransfers {
  readonly #sizes = new Map<Abortable, number>();
  readonly #maxSize: number;
  #size = 0;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** Notes that `transfer` now holds `size` bytes. Says whether any had to be aborted. */
  keep(transfer: Abortable, size: number): boolean {
    this.#size += size - (this.#sizes.get(transfer) ?? 0);
    this.#sizes.set(transfer, size);
    const isOver = this.#size > this.#maxSize;
    for (const oldest of this.#sizes.keys()) {
      if (this.#size <= this.#maxSize) break;
      this.forget(oldest);
      oldest.abort();
    }
    return isOver;
  }

  forget(transfer: Abortable): void {
    this.#size -= this.#sizes.get(transfer) ?? 0;
    this.#sizes.delete(transfer);
  }

  abortAll(): void {
    for (const transfer of this.#sizes.keys()) transfer.abort();
  }
}
