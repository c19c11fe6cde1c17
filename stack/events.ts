import type { TcpState } from "../tcp/mod.ts";
import type { Link } from "./link/types.ts";
import type { Endpoints } from "./socket/types.ts";

/**
 * A snapshot of one connection. On a gateway `remoteAddress` is the guest, and `localAddress` is
 * what the guest dialled, by name where that is known.
 */
export interface ConnectionInfo extends Endpoints {
  /** Unique within its stack. */
  id: number;
  /** The transport. */
  protocol: "tcp" | "udp";
  /** A UDP flow is `"established"` until it is `"closed"`. */
  state: TcpState;
  /** Payload bytes delivered to the peer. */
  bytesSent: number;
  /** Payload bytes received from the peer. */
  bytesReceived: number;
  /** TCP only: bytes acknowledged to the peer that the reader or upstream has yet to take. */
  bytesUndelivered?: number;
  /** Why it ended, unless it ended cleanly. */
  error?: Error;
}

/** A machine that was seen on a link. */
export interface Neighbor {
  /** Its MAC address. */
  mac: string;
  /** Its IPv4 or IPv6 address. */
  address: string;
  /** The link that leads to it. */
  link: Link;
}

/** A frame as it would look on a wire. */
export interface FrameEvent {
  /** The frame, lent only for the call. */
  frame: Uint8Array;
  /** `"in"` if it came from a link, `"out"` if this stack made it. */
  direction: "in" | "out";
  /** The link that it crossed. */
  link: Link;
}

/** Something that a guest asked for, and that an upstream's policy refused. */
export interface RefusalEvent {
  /** The name or address refused. */
  hostname: string;
  /** The port; a lookup has none. */
  port?: number;
  /** How the guest asked. `"dns"` is a lookup. */
  protocol: "tcp" | "udp" | "dns";
  /**
   * What refused it: `"only"`, `"deny "` and the entry, `"not public"`, `"malformed"`,
   * `"not granted"` for a port of the host machine that was not opened, or
   * `"unseen redirect"` where a browser hides a redirect's target from the lists.
   */
  rule: string;
}

/** An HTTP request that an upstream fetched for a guest, or failed to. */
export interface RequestEvent {
  /** The method, such as `"GET"`. */
  method: string;
  /** The URL, with its query. */
  url: string;
  /** The status of the site's response, if there was one. */
  status?: number;
  /** Why the guest did not get the site's whole response. */
  cause?: string;
  /** The names of the guest's header fields that were left out, as the site did not permit them. */
  droppedHeaders?: string[];
}

/** A guest's TLS handshake that failed. */
export interface TlsFailureEvent {
  /** The name or address that the guest dialled. */
  hostname: string;
  /** The port. */
  port: number;
  /** Why it failed, such as that the guest does not trust the authority. */
  cause: string;
}

/** What each event of a host or gateway hands to its listeners. */
export interface StackEvents {
  /** A frame arrived or left. */
  frame: FrameEvent;
  /** A connection began. */
  open: ConnectionInfo;
  /** A connection ended. */
  close: ConnectionInfo;
  /** A machine appeared, or changed its MAC address. */
  neighbor: Neighbor;
  /** A link was unplugged, or went away. */
  detach: Link;
  /** Something was refused or dropped at the limit of this name. */
  limit: string;
  /** A destination was refused by an upstream's policy. */
  refusal: RefusalEvent;
  /** An upstream fetched a guest's HTTP request, or failed to. */
  request: RequestEvent;
  /** A guest's TLS handshake failed. */
  tlsFailure: TlsFailureEvent;
  /** User code, such as a link or a handler, failed. With no listener, the console gets ten a minute. */
  error: unknown;
}

/** Totals since a host or gateway was made. */
export interface StackStats {
  /** Frames that this stack made. */
  framesSent: number;
  /** Frames that came from links. */
  framesReceived: number;
  /** The bytes of `framesSent`. */
  bytesSent: number;
  /** The bytes of `framesReceived`. */
  bytesReceived: number;
  /** Frames dropped as malformed, or for a wrong checksum. */
  badFrames: number;
  /** TCP connections and UDP flows begun. */
  connectionsOpened: number;
  /** TCP segments sent again. */
  retransmissions: number;
  /** TCP retransmission timeouts. */
  timeouts: number;
  /** Bytes of the memory budget now in use. */
  memoryUsed: number;
  /** How often each limit was hit, by its option's name. */
  limitsHit: Record<string, number>;
}
