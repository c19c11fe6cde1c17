// Every state of a TCP endpoint's life, and every way from one to the next. These lie over the
// states of RFC 9293: they say who the endpoint is waiting for, and so what it is worth.
//
// - An event that a state does not list leaves it as it is.
// - A deadline counts from when the state began, or from when bytes last moved. At the deadline the
//   endpoint takes the `deadline` event if its state lists one. If not, it is given up.
// - A state with an eviction rank may be given up to make room: the lowest rank first, and within
//   a rank the oldest. A state with no rank is live, and is never cut for another connection.
// - To give up is to reset both sides, so a cut never looks like a clean end.

import type { Limits } from "../limits.ts";

export type EndpointState =
  | "dialling"
  | "accepting"
  | "connecting"
  | "open"
  | "closing"
  | "finishing"
  | "orphaned"
  | "draining"
  | "leftover"
  | "closed";

export type EndpointEvent =
  | "answer"
  | "established"
  | "ownerDone"
  | "finSent"
  | "finAcknowledged"
  | "wireEnd"
  | "linkGone"
  | "delivered"
  | "deadline";

/** In the order in which they are evicted: the later, the more there is to lose. */
export const EVICTION_RANKS = ["orphan", "handshake", "leftover"] as const;
export type EvictionRank = typeof EVICTION_RANKS[number];

interface StateRules {
  next: Partial<Record<EndpointEvent, EndpointState>>;
  /** In milliseconds, or the name of the limit that says how many. */
  deadline?: number | keyof Limits;
  rank?: EvictionRank;
}

const SECOND_MS = 1000;
const MINUTE_MS = 60 * SECOND_MS;
/** How long the last bytes wait to be taken: what a NAT gives a connection (RFC 5382 §5). */
const PATIENCE_MS = 120 * MINUTE_MS;
const STALL_MS = 5 * MINUTE_MS;

export const STATES: Record<EndpointState, StateRules> = {
  /** The peer's SYN waits for the upstream. Nothing is sent. */
  dialling: {
    next: { answer: "accepting", wireEnd: "draining" },
    deadline: "connectTimeoutMs",
    rank: "handshake",
  },
  /** Our SYN-ACK waits for the peer. TCP's own retries bound this state and the next. */
  accepting: { next: { established: "open", wireEnd: "draining" }, rank: "handshake" },
  /** Our SYN waits for the peer. */
  connecting: { next: { established: "open", wireEnd: "draining" } },
  /** It lasts for as long as the peer answers keep-alives. */
  open: { next: { ownerDone: "closing", wireEnd: "draining" } },
  /** The socket or the upstream is done. The peer has yet to take the last bytes. */
  closing: {
    next: { finSent: "finishing", finAcknowledged: "orphaned", wireEnd: "draining" },
    deadline: PATIENCE_MS,
  },
  /** Only our FIN is unacknowledged, and its ACK is probably on the way. */
  finishing: {
    next: { finAcknowledged: "orphaned", deadline: "orphaned", wireEnd: "draining" },
    deadline: SECOND_MS,
  },
  /**
   * Every byte is delivered, and the peer does not finish closing. As in Linux, it gets a minute.
   * It alone is given up in silence: a RST could cost the peer what it has not yet read.
   */
  orphaned: { next: { wireEnd: "draining" }, deadline: MINUTE_MS, rank: "orphan" },
  /** It is over on the wire. The reader or the upstream has yet to take what was acknowledged. */
  draining: {
    next: { delivered: "closed", deadline: "leftover", linkGone: "leftover" },
    deadline: STALL_MS,
  },
  /** A drain that has stalled, or whose link is gone. Its memory counts as free. */
  leftover: { next: { delivered: "closed" }, deadline: PATIENCE_MS - STALL_MS, rank: "leftover" },
  /** The stack holds nothing for it, except perhaps its ports in TIME-WAIT. */
  closed: { next: {} },
};
