import type { MemoryAccount } from "./memory.ts";

/** Roughly what the runtime spends on a waiting datagram besides its bytes. */
const DATAGRAM_OVERHEAD = 512;
/**
 * A queue's owner has paid for one datagram of this size in advance, so that a flow that keeps up
 * never depends on the memory that stalled ones leave.
 */
export const PREPAID_SIZE = 2048;

/** How much a queue of datagrams may hold. */
export interface QueueRules {
  /** The most datagrams. */
  maxLength?: number;
  /** The most bytes, counting each datagram's overhead. An empty queue takes any one datagram. */
  maxSize?: number;
  /** Called when a datagram is dropped at one of those two bounds. */
  onLimit?: () => void;
}

interface Entry<Item> {
  readonly item: Item;
  readonly size: number;
  readonly payer: MemoryAccount | undefined;
  readonly charge: number;
}

/** Datagrams or frames that wait. When it is full, the oldest is dropped: it is of least use. */
export class DatagramQueue<Item> {
  readonly #rules: QueueRules;
  readonly #entries: Entry<Item>[] = [];
  /** How many entries each payer has. */
  readonly #counts = new Map<MemoryAccount | undefined, number>();
  #size = 0;

  constructor(rules: QueueRules) {
    this.#rules = rules;
  }

  get length(): number {
    return this.#entries.length;
  }

  /** Queues an `item` of `length` bytes. Returns false if `payer` has no memory for it. */
  push(item: Item, length: number, payer?: MemoryAccount): boolean {
    const { maxLength = Infinity, maxSize = Infinity, onLimit } = this.#rules;
    const size = length + DATAGRAM_OVERHEAD;
    while (this.length > 0 && (this.length >= maxLength || this.#size + size > maxSize)) {
      this.#dropOldestOf(this.#heaviestPayer());
      onLimit?.();
    }
    const charge = () => this.length === 0 && length <= PREPAID_SIZE ? 0 : size;
    while (charge() > 0 && payer?.reserve(size) === false) {
      if (!this.#dropOldestOf(payer)) return false;
    }
    this.#entries.push({ item, size, payer, charge: charge() });
    this.#counts.set(payer, (this.#counts.get(payer) ?? 0) + 1);
    this.#size += size;
    return true;
  }

  shift(): Item | undefined {
    const entry = this.#entries.shift();
    if (entry) this.#refund(entry);
    return entry?.item;
  }

  /** Empties the queue, and returns what it held. */
  clear(): Item[] {
    return this.#entries.splice(0).map((entry) => (this.#refund(entry), entry.item));
  }

  /** Where several senders share a queue, one that floods it pushes out only its own datagrams. */
  #heaviestPayer(): MemoryAccount | undefined {
    return [...this.#counts].reduce((most, next) => next[1] > most[1] ? next : most)[0];
  }

  #dropOldestOf(payer: MemoryAccount | undefined): boolean {
    const index = this.#entries.findIndex((entry) => entry.payer === payer);
    if (index >= 0) this.#refund(this.#entries.splice(index, 1)[0]);
    return index >= 0;
  }

  #refund({ size, payer, charge }: Entry<Item>): void {
    const count = this.#counts.get(payer)! - 1;
    if (count > 0) this.#counts.set(payer, count);
    else this.#counts.delete(payer);
    this.#size -= size;
    if (charge > 0) payer?.release(charge);
  }
}

/** A queue of datagrams that is read as a web stream. */
export class DatagramInbox<Item> {
  readonly readable: ReadableStream<Item>;
  readonly #queue: DatagramQueue<Item>;
  /** Absent once the stream has ended. */
  #output: ReadableStreamDefaultController<Item> | undefined;
  #isReaderWaiting = false;

  constructor(rules: QueueRules, onCancel: (reason: unknown) => void) {
    this.#queue = new DatagramQueue(rules);
    this.readable = new ReadableStream({
      start: (controller) => void (this.#output = controller),
      pull: (output) => {
        this.#isReaderWaiting = this.#queue.length === 0;
        if (!this.#isReaderWaiting) output.enqueue(this.#queue.shift()!);
      },
      cancel: (reason) => {
        this.#output = undefined;
        this.#queue.clear();
        onCancel(reason);
      },
    }, { highWaterMark: 0 });
  }

  /** Hands `item` to the reader, or queues it. Returns false if `payer` has no memory for it. */
  push(item: Item, length: number, payer?: MemoryAccount): boolean {
    if (!this.#output) return true;
    if (!this.#isReaderWaiting) return this.#queue.push(item, length, payer);
    this.#isReaderWaiting = false;
    this.#output.enqueue(item);
    return true;
  }

  /** After a clean end, what has arrived can still be read. An `error` drops it. */
  end(error?: unknown): void {
    const output = this.#output;
    const unread = this.#queue.clear();
    this.#output = undefined;
    if (error) return output?.error(error);
    for (const item of unread) output?.enqueue(item);
    output?.close();
  }
}
