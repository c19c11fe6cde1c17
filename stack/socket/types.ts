import type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";

/** The two ends of a connection. */
export interface Endpoints {
  /** This stack's end. */
  readonly localAddress: Address;
  /** The peer's end. */
  readonly remoteAddress: Address;
}

/**
 * A TCP connection. A written chunk may be reused once its write resolves, and closing `writable`
 * resolves once the peer has acknowledged everything. Bytes that came before a reset are read first.
 */
export interface TcpSocket extends ByteStream, Endpoints, Disposable {
  /** Resolves once the peer has acknowledged every finished write. Rejects if it never will. */
  flush(): Promise<void>;
  /** Sends what was written, then FIN, and stops reading. Any more data from the peer draws RST. */
  close(): void;
  /** Resets the connection, and errors both streams. */
  abort(reason?: unknown): void;
}

/** Yields TCP connections as they are established. Leaving a loop over it closes it. */
export interface TcpListener extends AsyncIterable<TcpSocket>, Disposable {
  /** Where peers reach it. */
  readonly localAddress: Address;
  /** The next connection. Rejects once the listener is closed. */
  accept(): Promise<TcpSocket>;
  /** Refuses further connections, and resets those not yet accepted. */
  close(): void;
}

/** UDP with one peer. An ICMP error from it errors both streams. */
export interface UdpFlow extends DatagramFlow, Endpoints, Disposable {
  /** Ends the flow. */
  close(): void;
}

/** A datagram, with its sender or receiver. */
export interface Datagram {
  /** The payload. */
  data: Uint8Array;
  /** The peer. */
  address: Address;
}

/** A UDP port open to any peer. */
export interface UdpSocket extends Disposable {
  /** Where peers reach it. */
  readonly localAddress: Address;
  /** What arrives. */
  readonly readable: ReadableStream<Datagram>;
  /** Sends a datagram. A failure concerns that datagram alone. */
  send(datagram: Datagram): Promise<void>;
  /** Frees the port. */
  close(): void;
}

/** A running HTTP server. */
export interface HttpServer extends Disposable {
  /** Where peers reach it. */
  readonly localAddress: Address;
  /** Stops listening, and resets its connections. */
  close(): void;
}
