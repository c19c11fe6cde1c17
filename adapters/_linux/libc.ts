// The C library, through Deno's FFI.

import { deno, type DenoApi, type ForeignFunction } from "../../internal/deno.ts";

export type { ForeignFunction };

/** The functions that are used. A pointer is opaque. */
export interface Libc {
  open(path: Uint8Array, flags: number): number;
  close(fd: number): number;
  fcntl(fd: number, command: number, argument: number): number;
  ioctl(fd: number, request: number, argument: ArrayBufferView): number;
  ioctlValue(fd: number, request: number, argument: number): number;
  read(fd: number, buffer: Uint8Array, length: number): number;
  write(fd: number, buffer: Uint8Array, length: number): number;
  mmap(at: null, size: number, access: number, flags: number, fd: number, offset: number): unknown;
  munmap(memory: ArrayBuffer, size: number): number;
  ringSetup(call: number, entries: number, parameters: Uint32Array): number;
  ringEnter(
    call: number,
    fd: number,
    submit: number,
    wait: number,
    flags: number,
    mask: null,
  ): number;
  __errno_location(): unknown;
  strerror(errno: number): unknown;
}

/** Flags that `open`, `socket`, `eventfd` and `epoll_create1` share. */
export const O_NONBLOCK = 0x800, O_CLOEXEC = 0x80000;

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "u32", "buffer"], result: "i32" },
  ioctlValue: { name: "ioctl", parameters: ["i32", "u32", "u32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "pointer" },
  munmap: { parameters: ["buffer", "usize"], result: "i32" },
  ringSetup: { name: "syscall", parameters: ["i32", "u32", "buffer"], result: "i32" },
  ringEnter: {
    name: "syscall",
    parameters: ["i32", "i32", "u32", "u32", "u32", "pointer"],
    result: "i32",
  },
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
};

let loaded: { libc: Libc; ffi: DenoApi; errno: Int32Array } | undefined;

/** Loads more of libc's functions. Throws anywhere but under Deno on Linux. */
export function loadSymbols<Functions>(table: Record<keyof Functions, ForeignFunction>): Functions {
  if (!deno) throw new Error("TAP devices need Deno, for its FFI");
  if (deno.build.os !== "linux") throw new Error("TAP devices need Linux");
  return deno.dlopen<Functions>("libc.so.6", table).symbols;
}

/**
 * Throws anywhere but under Deno on Linux. Read `errno[0]` straight after the call that failed:
 * any other call may run the collector, which changes it.
 */
export function loadLibc(): { libc: Libc; ffi: DenoApi; errno: Int32Array } {
  if (loaded) return loaded;
  const libc = loadSymbols<Libc>(SYMBOLS);
  const ffi = deno!;
  const errno = new Int32Array(ffi.UnsafePointerView.getArrayBuffer(libc.__errno_location(), 4));
  return loaded = { libc, ffi, errno };
}

/** Whether `loadLibc` works, found out without prompting the user. */
export function hasLibc(): boolean {
  try {
    return deno?.permissions.querySync({ name: "ffi" }).state === "granted" && !!loadLibc();
  } catch {
    return false;
  }
}

/** Where `bytes` lie, for a struct that points to them. The caller keeps them alive. */
export function addressOf(bytes: ArrayBufferView): bigint {
  const { UnsafePointer } = loadLibc().ffi;
  return BigInt(UnsafePointer.value(UnsafePointer.of(bytes)));
}
