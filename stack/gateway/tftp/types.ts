import type { Clock } from "../../../internal/clock.ts";
import type { Address } from "../../../internal/streams.ts";

/** A file that is read as it is sent. */
export interface TftpFile {
  /** Its bytes. The stream is cancelled if the transfer ends early. */
  readable: ReadableStream<Uint8Array>;
  /** Its length, for clients that ask. A stream of another length fails the transfer. */
  size?: number;
}

/** Who asks for a file. */
export interface TftpRequest {
  /** The client's address and port. */
  remoteAddress: Address;
  /** Aborts when the transfer is over, however it ends. */
  signal: AbortSignal;
}

/** Gives the file of a name, or nothing if there is none. The name is the client's, unchecked. */
export type TftpFiles = (
  name: string,
  request: TftpRequest,
) => TftpFile | Uint8Array | undefined | Promise<TftpFile | Uint8Array | undefined>;

/** Options of {@linkcode serveTftp}. */
export interface TftpOptions {
  /** The port for requests; 69 by default. */
  port?: number;
  /** The network's MTU; 1500 by default. Blocks fit in it, as boot ROMs do not join fragments. */
  mtu?: number;
  /** Transfers at once; 64 by default. One more ends the idlest of whoever has the most. */
  maxTransfers?: number;
  /** Hears why a file could not be opened or read. The client is told only that it could not. */
  onError?: (error: unknown) => void;
  /** Closes the server. */
  signal?: AbortSignal;
  /** The source of time and timers. */
  clock?: Clock;
}

/** A running TFTP server. It closes with its stack. */
export interface TftpServer extends Disposable {
  /** Where clients reach it. */
  readonly localAddress: Address;
  /** Stops listening, and ends its transfers. */
  close(): void;
}
