import type { Context } from "../_context.ts";
import type { MemoryShare } from "../_memory.ts";

/** Roughly what the runtime spends on a waiting datagram besides its bytes. */
const DATAGRAM_OVERHEAD = 512;

/** Datagrams that wait for a reader. Those over the backlog or the memory budget are dropped. */
export class Inbox<Item> {
  readonly readable: ReadableStream<Item>;
  readonly #context: Context;
  /** What each waiting item was charged, and to whom. */
  readonly #charges: [share: MemoryShare, bytes: number][] = [];
  #output: ReadableStreamDefaultController<Item> | undefined;

  constructor(context: Context, onCancel: () => void) {
    this.#context = context;
    this.readable = new ReadableStream({
      start: (controller) => void (this.#output = controller),
      pull: () => this.#refund(),
      cancel: () => {
        this.#output = undefined;
        onCancel();
      },
    }, { highWaterMark: context.limits.maxBacklog });
  }

  push(item: Item, size: number, share: MemoryShare): void {
    const output = this.#output;
    if (!output) return;
    if (output.desiredSize! <= 0) return this.#context.monitor.reportLimit("maxBacklog");
    if (!share.change(size + DATAGRAM_OVERHEAD)) return;
    this.#charges.push([share, size + DATAGRAM_OVERHEAD]);
    output.enqueue(item);
    this.#refund();
  }

  end(error?: unknown): void {
    if (error) this.#output?.error(error);
    else this.#output?.close();
    this.#output = undefined;
    this.#refund();
  }

  #refund(): void {
    const waiting = this.#output ? this.#context.limits.maxBacklog - this.#output.desiredSize! : 0;
    while (this.#charges.length > waiting) {
      const [share, bytes] = this.#charges.shift()!;
      share.change(-bytes);
    }
  }
}
