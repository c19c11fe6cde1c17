// The C library, through Deno's FFI. It is typed here so that the npm build compiles without Deno.

/** The functions that are used. A pointer is opaque. */
export interface Libc {
  open(path: Uint8Array, flags: number): number;
  close(fd: number): number;
  ioctl(fd: number, request: number, argument: Uint8Array): number;
  ioctlValue(fd: number, request: number, argument: number): number;
  read(fd: number, buffer: Uint8Array, length: number): number;
  write(fd: number, buffer: Uint8Array, length: number): number;
  poll(fds: Int32Array, count: number, timeoutMs: number): Promise<number>;
  eventfd(initial: number, flags: number): number;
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
  mallopt(parameter: number, value: number): number;
  __errno_location(): unknown;
  strerror(errno: number): unknown;
}

/** The part of `Deno` that is used. */
interface Ffi {
  build: { os: string };
  dlopen(name: string, symbols: object): { symbols: Libc };
  UnsafePointer: { of(bytes: Uint8Array): unknown; value(pointer: unknown): bigint };
  UnsafePointerView: {
    new (pointer: unknown): { getInt32(): number };
    getCString(pointer: unknown): string;
    getArrayBuffer(pointer: unknown, size: number): ArrayBuffer;
  };
}

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  ioctl: { parameters: ["i32", "u32", "buffer"], result: "i32" },
  ioctlValue: { name: "ioctl", parameters: ["i32", "u32", "u32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  poll: { parameters: ["buffer", "u32", "i32"], result: "i32", nonblocking: true },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
  mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "pointer" },
  munmap: { parameters: ["buffer", "usize"], result: "i32" },
  ringSetup: { name: "syscall", parameters: ["i32", "u32", "buffer"], result: "i32" },
  ringEnter: {
    name: "syscall",
    parameters: ["i32", "i32", "u32", "u32", "u32", "pointer"],
    result: "i32",
  },
  mallopt: { parameters: ["i32", "i32"], result: "i32" },
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
};

let libc: Libc | undefined;

/** Throws anywhere but under Deno on Linux. */
export function loadLibc(): { libc: Libc; ffi: Ffi } {
  const ffi = (globalThis as unknown as { Deno?: Ffi }).Deno;
  if (!ffi) throw new Error("TAP devices need Deno, for its FFI");
  if (ffi.build.os !== "linux") throw new Error("TAP devices need Linux");
  libc ??= ffi.dlopen("libc.so.6", SYMBOLS).symbols;
  return { libc, ffi };
}
