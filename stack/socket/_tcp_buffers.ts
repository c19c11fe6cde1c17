import type { TcpConnection } from "../../tcp/mod.ts";
import type { LinkContext } from "./_link_context.ts";

/** What a connection takes even if memory is refused. */
const ASSURED_CAPACITY = 2048;
/** The size of each buffer while memory is tight. */
const TIGHT_BUFFER_SIZE = 16 * 1024;
/**
 * What a link's busy connections have in flight between them, and the least for each. A full window
 * apiece would only queue in a slow guest, until it overflows: Linux holds 1,000 frames.
 */
const SHARED_FLIGHT_SIZE = 512 * 1024;
const MIN_FLIGHT_SIZE = 32 * 1024;
/** What growing buffers leave free, for new connections and upstreams' chunks. */
const MAX_HEADROOM = 256 * 1024;
/** A buffer grows ahead of its contents, and by powers of two, so it may take this many times more. */
const MAX_BUFFER_SLACK = 3;

/** Sizes the buffers of one link's connections, by its memory and by how many of them are busy. */
export class BufferSizer {
  /** How many connections have segments in flight. */
  senders = 0;
  readonly #link: LinkContext;

  constructor(link: LinkContext) {
    this.#link = link;
  }

  /** Narrows or widens a connection's buffers to what its link can afford now. */
  fit(connection: TcpConnection): void {
    const { context, memory } = this.#link;
    // What was sent into a window that no memory backs would be dropped, and cost a timeout.
    const spare = this.#spare + connection.memoryUsed;
    const backed = Math.max(ASSURED_CAPACITY, Math.floor(spare / MAX_BUFFER_SLACK));
    // Small buffers in good time, so that connections need not be refused or cut later.
    const isTight = memory.used > 2 * context.memory.room;
    if (isTight) connection.limitBuffers(Math.min(backed, TIGHT_BUFFER_SIZE), TIGHT_BUFFER_SIZE);
    else connection.limitBuffers(backed, this.#flightShare);
  }

  /** Buffers can do with less, so they leave the last of the memory to what cannot. */
  mayGrow(bytes: number): boolean {
    const hasRoom = bytes <= this.#spare;
    if (!hasRoom) this.#link.context.monitor.reportLimit("maxMemorySize");
    return hasRoom;
  }

  get #spare(): number {
    const { context, memory } = this.#link;
    return memory.room - Math.min(MAX_HEADROOM, context.limits.maxMemorySize / 4);
  }

  get #flightShare(): number {
    const shared = Math.max(SHARED_FLIGHT_SIZE, this.#link.context.tcp.maxSendBufferSize ?? 0);
    return Math.max(MIN_FLIGHT_SIZE, Math.floor(shared / this.senders));
  }
}
