/**
 * Puts off unplugging, closing and restoring while the stack is in the middle of its work. User
 * code that the stack calls, such as a listener or a link, may ask for any of them. Waiting means
 * that no other code need wonder whether its link is still there after such a call.
 */
export class Teardown {
  readonly #tasks: (() => void)[] = [];
  #holds = 0;

  /** Runs `task` now, or else once the call that entered the stack has returned. */
  request(task: () => void): void {
    this.#tasks.push(task);
    // Only a link's `receive` flushes as it returns. A timer or a promise has no caller to wait.
    if (this.#holds > 0) Promise.resolve().then(() => this.flush());
    else this.flush();
  }

  /** Begins a stretch of work in which user code may run. `release` must follow. */
  hold(): void {
    this.#holds++;
  }

  release(): void {
    this.#holds--;
  }

  /** Runs what has waited, unless the stack is still at work. */
  flush(): void {
    if (this.#holds > 0 || this.#tasks.length === 0) return;
    this.hold();
    try {
      while (this.#tasks.length > 0) this.#tasks.shift()!();
    } finally {
      this.release();
    }
  }
}
