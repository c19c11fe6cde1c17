import { copy } from "../../internal/bytes.ts";
import type { Address } from "../../internal/streams.ts";
import type { HostTcpSocket } from "../_sockets/types.ts";
import { Ready } from "./epoll.ts";
import { loadLibc } from "./libc.ts";
import { expectAnswer, type Watch, watchChanges } from "./loop.ts";
import {
  encodeSocketAddress,
  openSocket,
  setOption,
  SOCK_STREAM,
  socketCalls,
  takeError,
} from "./socket_calls.ts";
import { Errno, SystemError } from "./system_error.ts";

const SHUT_WR = 1;
const MSG_NOSIGNAL = 0x4000;
/** These ask how many bytes we have not read, and how many the peer has not acknowledged. */
const SIOCINQ = 0x541b, SIOCOUTQ = 0x5411;

/** The most that one read takes, and so the most that a stalled connection's reader is left with. */
const READ_SIZE = 64 * 1024;
/** Larger reads are faster. A reader earns them by taking `BULK_SIZE` bytes. */
const BULK_READ_SIZE = 256 * 1024;
const BULK_SIZE = 1024 * 1024;

const FAILED = Ready.Error | Ready.HangUp;
/** After one of these, a short read no longer shows that nothing is left to read. */
const READ_STOPS = Ready.PeerClosed | Ready.Urgent | FAILED;
const WATCHED = Ready.Read | Ready.Write | READ_STOPS;

/** A call that waits for the socket to be ready. */
interface Waiting<Result> {
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Every socket reads into this and copies out what came, so an idle one holds no buffer. */
let readBuffer: Uint8Array | undefined;

const closedError = () => new Error("The socket is closed");

/** Opens a connection to an IP address, on the loop. */
export async function connectTcp(target: Address, signal?: AbortSignal): Promise<HostTcpSocket> {
  signal?.throwIfAborted();
  const socket = new LoopSocket(target);
  const giveUp = () => socket.close();
  signal?.addEventListener("abort", giveUp);
  try {
    await socket.connected();
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  } finally {
    signal?.removeEventListener("abort", giveUp);
  }
}

class LoopSocket implements HostTcpSocket {
  readonly #calls = socketCalls();
  readonly #errno = loadLibc().errno;
  readonly #watching: Watch;
  /** Once closed it is -1, on which every call fails. */
  #fd: number;
  #connecting: Waiting<void> | undefined;
  #reading: Waiting<Uint8Array | undefined> | undefined;
  #writing: Waiting<void> & { rest: Uint8Array } | undefined;
  /** Every event so far. */
  #seen = 0;
  /** Whether nothing is left to read, so that epoll will tell of whatever comes next. */
  #isDrained = true;
  #received = 0;

  constructor(target: Address) {
    const address = encodeSocketAddress(target);
    const fd = this.#fd = openSocket(target.hostname.includes(":"), SOCK_STREAM);
    try {
      setOption(fd, "TCP_NODELAY", 1);
      setOption(fd, "SO_KEEPALIVE", 1);
      const errno = this.#calls.connect(fd, address, address.length) < 0 ? this.#errno[0] : 0;
      if (errno !== 0 && errno !== Errno.EINPROGRESS) throw new SystemError(errno);
      this.#watching = watchChanges(fd, WATCHED, (events) => this.#onReady(events));
    } catch (error) {
      loadLibc().libc.close(fd);
      throw error;
    }
  }

  connected(): Promise<void> {
    return new Promise((resolve, reject) => this.#connecting = { resolve, reject });
  }

  read(): Promise<Uint8Array | undefined> {
    return new Promise((resolve, reject) => {
      if (this.#fd < 0) throw closedError();
      this.#reading = { resolve, reject };
      // One read to a round, or a fast peer could hold the loop for ever.
      if (!this.#isDrained) this.#watching.renew();
    });
  }

  write(chunk: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#writing = { resolve, reject, rest: chunk };
      this.#send();
    });
  }

  closeWrite(): Promise<void> {
    if (this.#calls.shutdown(this.#fd, SHUT_WR) >= 0) return Promise.resolve();
    return Promise.reject(new SystemError(this.#errno[0]));
  }

  isSending(): boolean {
    // A connection that was reset goes on counting what it never sent.
    return !(this.#seen & Ready.Error) && this.#queued(SIOCOUTQ) > 0;
  }

  close(): void {
    if (this.#fd < 0) return;
    this.#watching.stop();
    loadLibc().libc.close(this.#fd);
    this.#fd = -1;
    for (const waiting of [this.#connecting, this.#reading, this.#writing]) {
      waiting?.reject(closedError());
    }
  }

  reset(): void {
    setOption(this.#fd, "SO_LINGER", 1, 0);
    this.close();
  }

  #onReady(events: number): void {
    this.#seen |= events;
    if (events & (Ready.Read | READ_STOPS)) this.#isDrained = false;
    if (this.#connecting) this.#finishConnecting(events);
    if (this.#reading && !this.#isDrained) this.#receive();
    if (this.#writing && events & (Ready.Write | FAILED)) this.#send();
  }

  #finishConnecting(events: number): void {
    const { resolve, reject } = this.#connecting!;
    this.#connecting = undefined;
    // A peer may accept, write and reset before we look. What it wrote is then still to be read.
    const hasFailed = events & Ready.Error && this.#queued(SIOCINQ) === 0;
    if (hasFailed) reject(new SystemError(takeError(this.#fd)));
    else resolve();
    expectAnswer();
  }

  #queued(queue: typeof SIOCINQ | typeof SIOCOUTQ): number {
    const count = new Int32Array(1);
    loadLibc().libc.ioctl(this.#fd, queue, count);
    return count[0];
  }

  #receive(): void {
    const buffer = readBuffer ??= new Uint8Array(BULK_READ_SIZE);
    const size = this.#received < BULK_SIZE ? READ_SIZE : BULK_READ_SIZE;
    const length = this.#calls.recv(this.#fd, buffer, size, 0);
    const errno = length < 0 ? this.#errno[0] : 0;
    this.#isDrained = errno === Errno.EAGAIN;
    if (this.#isDrained) return;

    const { resolve, reject } = this.#reading!;
    this.#reading = undefined;
    if (length < 0) return reject(new SystemError(errno));
    if (length === 0) return resolve(undefined);
    this.#received += length;
    this.#isDrained = length < size && !(this.#seen & READ_STOPS);
    expectAnswer();
    resolve(copy(buffer.subarray(0, length)));
  }

  #send(): void {
    const writing = this.#writing!;
    while (writing.rest.length > 0) {
      const { rest } = writing;
      const length = this.#calls.send(this.#fd, rest, Math.min(rest.length, 2 ** 30), MSG_NOSIGNAL);
      const errno = length < 0 ? this.#errno[0] : 0;
      if (errno === Errno.EAGAIN) return;
      if (length < 0) writing.reject(new SystemError(errno));
      if (length < 0 || length === rest.length) break;
      writing.rest = rest.subarray(length);
    }
    this.#writing = undefined;
    expectAnswer();
    writing.resolve();
  }
}
