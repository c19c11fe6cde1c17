import type { Context } from "../_context.ts";
import type { Allowance } from "../_memory.ts";
import { Tally } from "../_tables.ts";

/** Roughly what the runtime spends on a waiting datagram besides its bytes. */
const DATAGRAM_OVERHEAD = 512;
/** Each flow has paid for one datagram of this size, so that stalled flows cannot stop the rest. */
export const PREPAID_SIZE = 2048;

interface Waiting<Item> {
  item: Item;
  /** Stands for the link that it came by. */
  sender: Allowance;
  refund(): void;
}

/** Datagrams that wait for a reader. Those over the backlog or the memory budget are dropped. */
export class Inbox<Item> {
  readonly readable: ReadableStream<Item>;
  readonly #context: Context;
  readonly #waiting: Waiting<Item>[] = [];
  readonly #senders = new Tally<Allowance>();
  #output: ReadableStreamDefaultController<Item> | undefined;
  #isReaderWaiting = false;

  constructor(context: Context, onCancel: () => void) {
    this.#context = context;
    this.readable = new ReadableStream({
      start: (controller) => void (this.#output = controller),
      pull: () => this.#deliver(),
      cancel: () => {
        this.#output = undefined;
        onCancel();
      },
    }, { highWaterMark: 0 });
  }

  push(item: Item, size: number, sender: Allowance): void {
    const { limits, monitor } = this.#context;
    if (!this.#output) return;
    if (this.#isReaderWaiting) {
      this.#isReaderWaiting = false;
      return this.#output.enqueue(item);
    }
    if (this.#waiting.length >= limits.maxBacklog) {
      const hasRoom = this.#makeRoom(sender);
      monitor.reportLimit("maxBacklog");
      if (!hasRoom || !this.#output) return;
    }
    const isPrepaid = this.#waiting.length === 0 && size <= PREPAID_SIZE;
    const charge = isPrepaid ? 0 : size + DATAGRAM_OVERHEAD;
    if (!sender.change(charge)) return;
    const uncount = this.#senders.hold(sender);
    const refund = () => {
      sender.change(-charge);
      uncount();
    };
    this.#waiting.push({ item, sender, refund });
  }

  /** After a clean end, what has arrived can still be read. */
  end(error?: unknown): void {
    const output = this.#output;
    this.#output = undefined;
    for (const { item, refund } of this.#waiting.splice(0)) {
      refund();
      if (!error) output?.enqueue(item);
    }
    if (error) output?.error(error);
    else output?.close();
  }

  #deliver(): void {
    const next = this.#waiting.shift();
    this.#isReaderWaiting = !next;
    if (!next) return;
    next.refund();
    this.#output!.enqueue(next.item);
  }

  /** Drops the oldest datagram of a link that has more than its share, unless `sender` is one. */
  #makeRoom(sender: Allowance): boolean {
    const senders = this.#senders;
    const held = senders.count(sender);
    const share = this.#waiting.length / senders.size;
    if (held >= share) return false;
    const index = this.#waiting.findIndex((other) => senders.count(other.sender) >= share);
    this.#waiting.splice(index, 1)[0].refund();
    return true;
  }
}
