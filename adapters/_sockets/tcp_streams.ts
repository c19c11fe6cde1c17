import { setImmediate } from "node:timers/promises";
import { type Channel, StreamController } from "../../internal/byte_stream.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { type OpenSockets, socketError } from "./errors.ts";
import { whenSent } from "./linger.ts";
import type { HostTcpSocket } from "./types.ts";

/** A smaller chunk costs more to free by hand than to leave to the collector. */
const WORTH_FREEING_SIZE = 16 * 1024;

/** A socket as web streams. `open` holds a way to end it at once, until it is freed. */
export function toStreams(socket: HostTcpSocket, target: Address, open: OpenSockets): ByteStream {
  return new SocketChannel(socket, target, open).controller.stream;
}

/**
 * A failure loses nothing that was taken: what the peer sent is read before the error, and what was
 * written is sent before the reset.
 */
class SocketChannel implements Channel {
  readonly controller: StreamController = new StreamController(this);
  readonly #socket: HostTcpSocket;
  readonly #target: Address;
  readonly #open: OpenSockets;
  #lastRead: Promise<Uint8Array | undefined> | undefined;
  #isWriting = false;
  #hasReadEnded = false;
  #hasWriteEnded = false;
  /** Whether it was reset, and waits for the kernel to send what it holds. */
  #isLingering = false;
  /** Why the connection failed. After a failed write, the reader has yet to be told. */
  #failure: unknown;

  constructor(socket: HostTcpSocket, target: Address, open: OpenSockets) {
    this.#socket = socket;
    this.#target = target;
    this.#open = open;
    open.add(this.#endNow);
  }

  read(): Promise<Uint8Array | undefined> {
    this.#lastRead = this.#socket.read();
    return this.#lastRead.then(
      (chunk) => chunk ?? this.#endReading(),
      (error) => this.#failToRead(socketError(error, this.#target)),
    );
  }

  write(chunk: Uint8Array): Promise<void> {
    this.#isWriting = true;
    return this.#socket.write(chunk).then(() => {
      this.#isWriting = false;
      // Node reports success for a write that a reset cut short.
      if (this.#failure) throw this.#failure;
    }, (error) => this.#failToWrite(error));
  }

  async closeWrite(): Promise<void> {
    await this.#socket.closeWrite().catch((error) => this.#failToWrite(error));
    this.#hasWriteEnded = true;
    this.#closeIfEnded();
  }

  reset(cause: unknown): void {
    if (!this.#open.has(this.#endNow)) return;
    const reason = new NetworkError("reset", "The connection was aborted", { cause });
    // To abort in the middle of a write is to give up on a stalled peer.
    if (this.#isWriting) return this.#endNow(reason);
    this.controller.fail(reason);
    this.#isLingering = true;
    whenSent(this.#socket, this.#lastRead, () => {
      if (this.#open.delete(this.#endNow)) this.#socket.reset();
    });
  }

  /**
   * Empties a chunk that has its buffer to itself, so that the next one reuses that memory. Left to
   * the collector, each chunk of a transfer faults in fresh pages. Node 20 has no way to do this.
   */
  recycle({ buffer, length }: Uint8Array): void {
    if (length < WORTH_FREEING_SIZE || buffer.byteLength !== length) return;
    (buffer as Partial<ArrayBuffer>).transfer?.(0);
  }

  async #endReading(): Promise<undefined> {
    // The kernel reports a reset once. If a write took it, this end is not a clean one.
    if (this.#isWriting) await setImmediate();
    if (this.#isLingering) return;
    if (this.#failure) this.#failToRead(this.#failure);
    this.#hasReadEnded = true;
    this.#closeIfEnded();
  }

  #failToRead(error: unknown): never {
    this.#endNow(error);
    throw this.#failure ?? error;
  }

  #failToWrite(error: unknown): never {
    this.#isWriting = false;
    this.#failure ??= socketError(error, this.#target);
    if (this.#hasReadEnded) this.#endNow(this.#failure);
    throw this.#failure;
  }

  #closeIfEnded(): void {
    const hasEnded = this.#hasReadEnded && this.#hasWriteEnded;
    if (hasEnded && this.#open.delete(this.#endNow)) this.#socket.close();
  }

  readonly #endNow = (reason: unknown): void => {
    if (!this.#open.delete(this.#endNow)) return;
    this.controller.fail(this.#failure ??= reason);
    // A stream that was written to its end is whole, so the kernel may finish sending it.
    if (this.#hasWriteEnded && this.#socket.isSending()) this.#socket.close();
    else this.#socket.reset();
  };
}
