import type { Clock } from "../../internal/clock.ts";
import type { ByteStream } from "../../internal/streams.ts";

/** Options of `CertificateAuthority.serve`. */
export interface ServeTlsOptions {
  /** The name or address to certify for a client that names none. Without it, such a one fails. */
  hostname?: string;
  /** How long the handshake may take. The default is 60 s, as an emulated client can be slow. */
  handshakeTimeoutMs?: number;
  /**
   * Whether input that ends without `close_notify` is an error, as it is by default. Turn it off
   * only for a protocol that notices a cut by itself, as HTTP does in a request.
   */
  requireCloseNotify?: boolean;
  /** Where to charge the connection's buffers. If `reserve` returns false, it is reset. */
  memory?: { reserve(bytes: number): boolean; release(bytes: number): void };
  /** Told when `"handshakeTimeoutMs"` or `"maxMemorySize"` ends the connection. */
  onLimit?: (limit: string) => void;
  /** The source of timers. */
  clock?: Clock;
}

/** The plain side of a TLS connection. */
export interface TlsStream extends ByteStream {
  /** The name or address that the client asked for, in lower case, if it asked for one. */
  readonly serverName?: string;
}
