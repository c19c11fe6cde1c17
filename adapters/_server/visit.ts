import { ignore, messageOf } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { DialOptions, RefusalEvent, Upstream } from "../../stack/mod.ts";
import type { FrontDoor } from "./front_door.ts";
import type { RateLimiter } from "./rate_limiter.ts";

/** What all the clients of one address share. A rate with no limit has no limiter. */
export interface Quota {
  readonly visits: Set<Visit>;
  readonly streams?: RateLimiter;
  readonly upload?: RateLimiter;
  readonly download?: RateLimiter;
  /** For Wisp messages that no stream's credit restrains. */
  readonly overhead?: RateLimiter;
  socketCount: number;
}

/** A client may hold this many sockets for each that is free, and its address twice as many. */
const SOCKETS_PER_FREE_SOCKET = 4;

/** One client that a front door has let in: a WebSocket, or a request to the CORS proxy. */
export class Visit {
  /** The client's IP address. */
  readonly client: string;
  readonly quota: Quota;
  /** Whether a full server may drop this client for a new one. Its server sets this and `drop`. */
  isStale = (): boolean => false;
  drop = ignore;
  readonly #door: FrontDoor;
  readonly #limitsMet = new Set<string>();
  #socketCount = 0;

  constructor(door: FrontDoor, client: string, quota: Quota) {
    this.#door = door;
    this.client = client;
    this.quota = quota;
  }

  /** Counts a hit on the limit of this name. */
  readonly onLimit = (limit: string): void => {
    this.#door.count(limit);
    if (!this.#limitsMet.has(limit)) this.#door.emit({ type: "limit", client: this.client, limit });
    this.#limitsMet.add(limit);
  };

  readonly onRefusal = (refusal: RefusalEvent): void => {
    this.#door.emit({ type: "refusal", client: this.client, ...refusal });
  };

  /** Reports that the client's WebSocket is open. Returns a function to report its end. */
  connected(origin: string | null): () => void {
    const { client } = this;
    const { clock, emit } = this.#door;
    const connectedAt = clock.now();
    emit({ type: "connect", client, origin: origin ?? undefined });
    return () => {
      emit({ type: "disconnect", client, durationMs: Math.round(clock.now() - connectedAt) });
    };
  }

  /** Gives nothing if `amount` is within the address's rate, or else a wait for its turn. */
  turn(
    kind: "streams" | "upload" | "download",
    amount: number,
    signal: AbortSignal,
  ): Promise<void> | undefined {
    const wait = this.quota[kind]?.take(amount, signal);
    if (wait) this.onLimit(kind === "streams" ? "maxStreamsPerSecond" : "maxBytesPerSecond");
    return wait;
  }

  /** Opens a stream, and reports the outcome. */
  async dial(
    upstream: Upstream,
    protocol: "tcp" | "udp",
    target: Address,
    options: DialOptions = {},
  ): Promise<ByteStream> {
    const { hostname, port } = target;
    const event = { type: "dial", client: this.client, protocol, hostname, port } as const;
    let isRefused = false;
    const onRefusal: DialOptions["onRefusal"] = (destination, rule) => {
      isRefused = true;
      options.onRefusal?.(destination, rule);
    };
    try {
      const method = protocol === "udp" ? "connectUdp" : "connect";
      const stream = await upstream[method]!(target, { ...options, onRefusal });
      this.#door.emit(event);
      return stream;
    } catch (error) {
      // A refusal has an event of its own.
      if (!isRefused) this.#door.emit({ ...event, cause: messageOf(error) });
      throw error;
    }
  }

  /** Whether another socket for this client would leave enough descriptors for the others. */
  get mayOpenSocket(): boolean {
    const share = this.#door.freeSockets * SOCKETS_PER_FREE_SOCKET;
    return this.#socketCount < share && this.quota.socketCount < 2 * share;
  }

  /** Takes note that a socket to a target was opened, or closed. It may outlive the visit. */
  countSocket(change: 1 | -1): void {
    this.#socketCount += change;
    this.quota.socketCount += change;
    this.#door.freeSockets -= change;
  }

  /** Frees the client's place. */
  leave(): void {
    this.#door.release(this);
  }
}
