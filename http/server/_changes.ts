/** Lets tasks sleep until something about a connection has changed, and then look again. */
export class Changes {
  #waiters: (() => void)[] = [];

  next(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  /** Costs no promise unless there is something to wait for. */
  waitWhile(isBlocked: () => boolean): Promise<void> | undefined {
    if (isBlocked()) return this.#sleepWhile(isBlocked);
  }

  announce(): void {
    while (this.#waiters.length > 0) this.#waiters.pop()!();
  }

  async #sleepWhile(isBlocked: () => boolean): Promise<void> {
    while (isBlocked()) await this.next();
  }
}
