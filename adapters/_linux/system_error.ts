import { loadLibc } from "./libc.ts";

/** The values of `errno` that callers tell apart. x86-64 and arm64 agree on them. */
export const Errno = {
  EPERM: 1,
  ENOENT: 2,
  EAGAIN: 11,
  EACCES: 13,
  EBUSY: 16,
  ENODEV: 19,
  ENFILE: 23,
  EMFILE: 24,
  ENOSPC: 28,
  EPIPE: 32,
  EMSGSIZE: 90,
  EPROTONOSUPPORT: 93,
  EADDRNOTAVAIL: 99,
  ECONNABORTED: 103,
  ECONNRESET: 104,
  ENOBUFS: 105,
  ENOTCONN: 107,
  ETIMEDOUT: 110,
  ECONNREFUSED: 111,
  EINPROGRESS: 115,
};

const NAMES = new Map(Object.entries(Errno).map(([name, errno]) => [errno, name]));

/** A failed system call. */
export class SystemError extends Error {
  /** As on Node's errors, such as `"EPERM"`. */
  readonly code: string;

  constructor(errno: number) {
    const { libc, ffi } = loadLibc();
    super(ffi.UnsafePointerView.getCString(libc.strerror(errno)));
    this.code = NAMES.get(errno) ?? `errno ${errno}`;
  }
}
