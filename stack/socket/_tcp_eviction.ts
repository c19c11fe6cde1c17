import { firstOf } from "../_tables.ts";
import type { Standing, TcpEndpoint } from "./_tcp_endpoint.ts";

/** The connections of one link that may make room for others, and which of them goes first. */
export class EvictionOrder {
  /** Each is oldest first. */
  readonly #queues: Record<Standing, Set<TcpEndpoint>> = {
    dialling: new Set(),
    answered: new Set(),
    orphaned: new Set(),
    draining: new Set(),
  };
  readonly #places = new Map<TcpEndpoint, Standing>();

  get halfOpenCount(): number {
    return this.#queues.dialling.size + this.#queues.answered.size;
  }

  /** A flood of SYNs is of one kind or the other, so taking from the longer queue spares the rest. */
  get nextHalfOpen(): TcpEndpoint | undefined {
    const { dialling, answered } = this.#queues;
    return firstOf(dialling.size > answered.size ? dialling : answered);
  }

  /** An orphan has nothing to lose, a handshake can be repeated, and a drain loses its bytes. */
  get next(): TcpEndpoint | undefined {
    const [orphan] = this.#queues.orphaned;
    const [drain] = this.#queues.draining;
    return orphan ?? this.nextHalfOpen ?? (drain?.isStale ? drain : undefined);
  }

  /** Moves `endpoint` to where its standing puts it, which for a live one is nowhere. */
  file(endpoint: TcpEndpoint): void {
    const { standing } = endpoint;
    const before = this.#places.get(endpoint);
    if (standing === before) return;
    if (before) this.#queues[before].delete(endpoint);
    if (!standing) return void this.#places.delete(endpoint);
    this.#queues[standing].add(endpoint);
    this.#places.set(endpoint, standing);
  }
}
