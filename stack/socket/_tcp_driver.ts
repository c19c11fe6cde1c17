/** What moves a connection's bytes: a socket's streams, or a splice in their place. */
export interface Driver {
  /** Whether it has no more use for what the connection holds. */
  readonly isDone: boolean;
  /** Whether its owner has closed it, and so no longer waits for what it wrote. */
  readonly isClosed?: boolean;
  /** How many of the peer's bytes the reader or upstream has taken. */
  readonly bytesDelivered: number;
  /** The peer's bytes that it has taken out of the connection, and still holds. */
  readonly memoryUsed: number;
  /** Moves whatever bytes, ends and errors can move now. */
  progress(): void;
  /** Gives up, dropping what is unread. */
  fail(error: unknown): void;
  /** Says that the stack waits for it no longer. */
  abandon(error: unknown): void;
}

/** How long the last bytes of a connection wait to be taken: what a NAT gives one (RFC 5382 §5). */
export const MAX_DRAIN_MS = 2 * 3_600_000;
