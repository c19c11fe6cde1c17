/** The states of RFC 9293 §3.3.2. */
export type TcpState =
  | "closed"
  | "listen"
  | "syn-sent"
  | "syn-received"
  | "established"
  | "fin-wait-1"
  | "fin-wait-2"
  | "close-wait"
  | "closing"
  | "last-ack"
  | "time-wait";

/** A connection's tunable values. */
export interface TcpSettings {
  /** The largest payload to send or accept: the MTU less 40. 1460 by default. */
  mss: number;
  /** The most written bytes that may wait for an ACK; 512 KiB by default. */
  maxSendBufferSize: number;
  /** The most bytes that may wait to be read, and so the widest window; 512 KiB by default. */
  maxReceiveBufferSize: number;
  /** The most segments kept ahead of a gap; 512 by default. */
  maxOutOfOrderSegments: number;
  /** How many timeouts or probes in a row may go unanswered; 10 by default. */
  maxRetries: number;
  /** The silence before a keep-alive probe; more follow at a quarter of it. Off by default. */
  keepAliveMs: number;
  /** How long TIME-WAIT lasts; 60 s by default. */
  timeWaitMs: number;
}

/** What a {@linkcode TcpConnection} is made from. */
export interface TcpConnectionOptions extends Partial<TcpSettings> {
  /** This end's port. */
  localPort: number;
  /** The peer's port. With it the open is active; without, the connection listens for one SYN. */
  remotePort?: number;
  /** The SYN's sequence number; random by default. See {@linkcode createInitialSequence}. */
  initialSequence?: number;
  /**
   * Asked before the buffers grow by `bytes`. After a refusal, writes wait and the window shuts, but
   * each buffer still takes 2 KiB at a time. `memoryUsed` shows what has been freed since.
   */
  reserveMemory?: (bytes: number) => boolean;
}

/** A connection's running totals. */
export interface TcpStats {
  /** Bytes that the peer has acknowledged. */
  bytesSent: number;
  /** Bytes that have arrived in order. */
  bytesReceived: number;
  /** Segments sent again. */
  retransmissions: number;
  /** Times that the retransmission timer ran out. */
  timeouts: number;
  /** Segments dropped at `maxOutOfOrderSegments`. */
  outOfOrderDrops: number;
}
