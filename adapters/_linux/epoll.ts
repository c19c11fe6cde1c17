// One epoll instance. The numbers are those of sys/epoll.h.

import { loadLibc, loadSymbols, O_CLOEXEC } from "./libc.ts";
import { SystemError } from "./system_error.ts";

/** What a descriptor can be watched for. `Error` and `HangUp` are always reported. */
export const Ready = {
  Read: 0x1,
  Urgent: 0x2,
  Write: 0x4,
  Error: 0x8,
  HangUp: 0x10,
  PeerClosed: 0x2000,
};

/** Reports each change once, rather than for as long as it lasts. */
export const ON_CHANGE = 1 << 31;

interface EpollCalls {
  epoll_create1(flags: number): number;
  epoll_ctl(epoll: number, operation: number, fd: number, event: Int32Array): number;
  epoll_wait(epoll: number, events: Int32Array, capacity: number, timeoutMs: number): number;
  eventfd(initial: number, flags: number): number;
  poll(fds: Int32Array, count: number, timeoutMs: number): Promise<number>;
}

const SYMBOLS = {
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
  poll: { parameters: ["buffer", "u32", "i32"], result: "i32", nonblocking: true },
};

const ADD = 1, DELETE = 2, MODIFY = 3;
const MAX_EVENTS = 32;

/** `struct epoll_event` in 32-bit words. It is packed on x86-64 alone. */
export function eventLayout(arch: string): { size: number; data: number } {
  return arch === "x86_64" ? { size: 3, data: 1 } : { size: 4, data: 2 };
}

let calls: EpollCalls | undefined;

/** Tells which descriptors are ready, each by the key that it was added with. */
export class Epoll {
  readonly #calls = calls ??= loadSymbols<EpollCalls>(SYMBOLS);
  readonly #layout = eventLayout(loadLibc().ffi.build.arch);
  readonly #events = new Int32Array(MAX_EVENTS * this.#layout.size);
  readonly #change = new Int32Array(this.#layout.size);
  /** Two of `struct pollfd`. Deno 2.5 would free an argument that only the other thread holds. */
  readonly #polled = new Int32Array(4);
  readonly #fd: number;
  /** Written to, to end a `sleep`. */
  readonly #wakeFd: number;

  constructor() {
    const { libc, errno } = loadLibc();
    this.#fd = this.#calls.epoll_create1(O_CLOEXEC);
    if (this.#fd < 0) throw new SystemError(errno[0]);
    this.#wakeFd = this.#calls.eventfd(0, O_CLOEXEC);
    if (this.#wakeFd >= 0) return;
    const error = new SystemError(errno[0]);
    libc.close(this.#fd);
    throw error;
  }

  add(fd: number, events: number, key: number): void {
    const errno = this.#control(ADD, fd, events, key);
    if (errno) throw new SystemError(errno);
  }

  /** Has a descriptor that is watched `ON_CHANGE` reported as it stands. */
  renew(fd: number, events: number, key: number): void {
    this.#control(MODIFY, fd, events, key);
  }

  delete(fd: number): void {
    this.#control(DELETE, fd, 0, 0);
  }

  /** Blocks this thread for up to `timeoutMs`. Returns how many descriptors it reported. */
  poll(timeoutMs: number, report: (key: number, events: number) => void): number {
    const { size, data } = this.#layout;
    const events = this.#events;
    const count = this.#calls.epoll_wait(this.#fd, events, MAX_EVENTS, timeoutMs);
    for (let at = 0; at < count * size; at += size) report(events[at + data], events[at]);
    return Math.max(0, count);
  }

  /** Waits on another thread, until `poll` has something to report. */
  sleep(): Promise<unknown> {
    this.#polled.set([this.#fd, Ready.Read, this.#wakeFd, Ready.Read]);
    return this.#calls.poll(this.#polled, 2, -1);
  }

  /** Ends any `sleep`, now and from now on. */
  interrupt(): void {
    loadLibc().libc.write(this.#wakeFd, Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), 8);
  }

  /** Not during a `sleep`. */
  close(): void {
    const { libc } = loadLibc();
    libc.close(this.#fd);
    libc.close(this.#wakeFd);
  }

  /** Returns `errno`, or 0. */
  #control(operation: number, fd: number, events: number, key: number): number {
    const { errno } = loadLibc();
    this.#change[0] = events;
    this.#change[this.#layout.data] = key;
    return this.#calls.epoll_ctl(this.#fd, operation, fd, this.#change) < 0 ? errno[0] : 0;
  }
}
