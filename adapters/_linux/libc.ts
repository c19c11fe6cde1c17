// The C library, through Deno's FFI. It is typed here so that the npm build compiles without Deno.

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

/** A C function's signature, as `Deno.dlopen` takes it. */
export interface ForeignFunction {
  /** The symbol, if it differs from the function's key in the table. */
  name?: string;
  parameters: readonly string[];
  result: string;
  /** Runs it on another thread, and gives a promise. */
  nonblocking?: boolean;
}

/** The part of `Deno` that is used. */
interface Ffi {
  build: { os: string; arch: string };
  permissions: { querySync(permission: { name: "ffi" }): { state: string } };
  dlopen(name: string, symbols: object): { symbols: unknown };
  UnsafePointer: { of(bytes: ArrayBufferView): unknown; value(pointer: unknown): bigint };
  UnsafePointerView: {
    getCString(pointer: unknown): string;
    getArrayBuffer(pointer: unknown, size: number): ArrayBuffer;
  };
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

const runtime = (globalThis as unknown as { Deno?: Ffi }).Deno;
let loaded: { libc: Libc; ffi: Ffi; errno: Int32Array } | undefined;

/** Loads more of libc's functions. Throws anywhere but under Deno on Linux. */
export function loadSymbols<Functions>(table: Record<keyof Functions, ForeignFunction>): Functions {
  if (!runtime) throw new Error("TAP devices need Deno, for its FFI");
  if (runtime.build.os !== "linux") throw new Error("TAP devices need Linux");
  return runtime.dlopen("libc.so.6", table).symbols as Functions;
}

/**
 * Throws anywhere but under Deno on Linux. Read `errno[0]` straight after the call that failed:
 * any other call may run the collector, which changes it.
 */
export function loadLibc(): { libc: Libc; ffi: Ffi; errno: Int32Array } {
  if (loaded) return loaded;
  const libc = loadSymbols<Libc>(SYMBOLS);
  const ffi = runtime!;
  const errno = new Int32Array(ffi.UnsafePointerView.getArrayBuffer(libc.__errno_location(), 4));
  return loaded = { libc, ffi, errno };
}

/** Whether `loadLibc` works, found out without prompting the user. */
export function hasLibc(): boolean {
  try {
    return runtime?.permissions.querySync({ name: "ffi" }).state === "granted" && !!loadLibc();
  } catch {
    return false;
  }
}

/** Where `bytes` lie, for a struct that points to them. The caller keeps them alive. */
export function addressOf(bytes: ArrayBufferView): bigint {
  const { UnsafePointer } = loadLibc().ffi;
  return BigInt(UnsafePointer.value(UnsafePointer.of(bytes)));
}
