// System calls in this process. They are few, so ease matters here and speed does not.

import { concat } from "../../internal/bytes.ts";
import type { DenoApi, ForeignFunction } from "../../internal/deno.ts";
import { O_CLOEXEC } from "../_linux/libc.ts";
import { SystemError } from "../_linux/system_error.ts";

export const O_RDONLY = 0, O_WRONLY = 1, O_RDWR = 2, O_PATH = 0x20_0000;
export { O_CLOEXEC };
export const F_SETFD = 2, FD_CLOEXEC = 1, F_DUPFD_CLOEXEC = 1030;

const PATH_MAX = 4096;

/**
 * An argument of a C function. Text gets a closing zero. An array is a pointer to 64-bit words,
 * each a number or a pointer in turn, which is enough for an `argv` or a `msghdr`.
 */
export type Argument = number | string | Uint8Array | Argument[];

/** Calls a function of libc that returns an `int`. A result of -1 becomes the negated `errno`. */
export type Call = (name: string, ...args: Argument[]) => number;

/** Its source is also run in the helper process, so it may use nothing from outside itself. */
export function bindCalls(): Call {
  const { dlopen, UnsafePointer, UnsafePointerView } =
    (globalThis as unknown as { Deno: DenoApi }).Deno;
  const MAX_ARGUMENTS = 6;
  const signature = { parameters: Array(MAX_ARGUMENTS).fill("i64"), result: "i32" };
  type Functions = Record<string, (...words: bigint[]) => unknown>;
  const load = (name: string, type: ForeignFunction) =>
    dlopen<Functions>("libc.so.6", { [name]: type }).symbols[name];
  const errnoPointer = load("__errno_location", { parameters: [], result: "pointer" })();
  const errno = new Int32Array(UnsafePointerView.getArrayBuffer(errnoPointer, 4));
  const functions = new Map<string, ReturnType<typeof load>>();
  /** What the current call points to, kept from the garbage collector. */
  const held: ArrayBufferLike[] = [];

  function toWord(argument: Argument): bigint {
    if (typeof argument === "number") return BigInt(argument);
    if (typeof argument === "string") return toWord(new TextEncoder().encode(`${argument}\0`));
    const memory = Array.isArray(argument) ? BigInt64Array.from(argument, toWord) : argument;
    held.push(memory.buffer);
    return UnsafePointer.value(UnsafePointer.of(memory));
  }

  return (name, ...args) => {
    if (!functions.has(name)) functions.set(name, load(name, signature));
    const words = Array.from({ length: MAX_ARGUMENTS }, (_, index) => toWord(args[index] ?? 0));
    const result = functions.get(name)!(...words) as number;
    const failure = -errno[0];
    held.length = 0;
    return result === -1 ? failure : result;
  };
}

let bound: Call | undefined;

/** Calls libc, and gives a failure as the negated `errno`. */
export function tryCall(name: string, ...args: Argument[]): number {
  bound ??= bindCalls();
  return bound(name, ...args);
}

/** Calls libc, and throws a failure. */
export function call(name: string, ...args: Argument[]): number {
  return orThrow(tryCall(name, ...args));
}

export function orThrow(result: number): number {
  if (result < 0) throw new SystemError(-result);
  return result;
}

/** Memory for C `int`s, as an argument and as the numbers in it. */
export function ints(...values: number[]): [memory: Uint8Array, values: Int32Array] {
  const array = Int32Array.from(values);
  return [new Uint8Array(array.buffer), array];
}

export function openPipe(): [readEnd: number, writeEnd: number] {
  const [memory, ends] = ints(0, 0);
  call("pipe2", memory, O_CLOEXEC);
  return [ends[0], ends[1]];
}

/** Reads an open file from its start. */
export function readWhole(fd: number): Uint8Array {
  const chunks = [];
  for (let offset = 0;;) {
    const chunk = new Uint8Array(64 * 1024);
    const length = call("pread", fd, chunk, chunk.length, offset);
    if (length === 0) return concat(chunks);
    chunks.push(chunk.subarray(0, length));
    offset += length;
  }
}

/** Reads a file, if it can be read. Deno's own functions would need every permission for /proc. */
export function readFile(path: string): Uint8Array | undefined {
  const fd = tryCall("open", path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return;
  try {
    return readWhole(fd);
  } catch {
    return;
  } finally {
    call("close", fd);
  }
}

export function readText(path: string): string {
  return new TextDecoder().decode(readFile(path));
}

/** Writes a setting in /proc. */
export function writeSetting(path: string, text: string): void {
  const fd = call("open", path, O_WRONLY | O_CLOEXEC);
  try {
    call("write", fd, text, text.length);
  } finally {
    call("close", fd);
  }
}

/** What a symbolic link holds, if `path` is one. */
export function readLink(path: string): string | undefined {
  const target = new Uint8Array(PATH_MAX);
  const length = tryCall("readlink", path, target, target.length);
  return length < 0 ? undefined : new TextDecoder().decode(target.subarray(0, length));
}

/** Those of `paths` that exist, with their symbolic links resolved, each once. */
export function realPaths(paths: string[]): string[] {
  const found = new Set<string>();
  for (const path of paths) {
    const fd = tryCall("open", path, O_PATH | O_CLOEXEC);
    if (fd < 0) continue;
    found.add(readLink(`/proc/self/fd/${fd}`) ?? path);
    call("close", fd);
  }
  return [...found];
}

/** The owner and permissions of what `path` leads to, if it exists. */
export function stat(path: string): { uid: number; mode: number; isFolder: boolean } | undefined {
  const AT_FDCWD = -100, STATX_BASIC_STATS = 0x7ff, S_IFMT = 0xf000, S_IFDIR = 0x4000;
  const record = new Uint8Array(256);
  if (tryCall("statx", AT_FDCWD, path, 0, STATX_BASIC_STATS, record) < 0) return;
  const [uid] = new Uint32Array(record.buffer, 20);
  const [mode] = new Uint16Array(record.buffer, 28);
  return { uid, mode: mode & 0o777, isFolder: (mode & S_IFMT) === S_IFDIR };
}

/** The paths that match a shell pattern. */
export function glob(pattern: string): string[] {
  const GLOB_TILDE = 0x1000;
  const copyFrom = (address: bigint, length: number) => {
    const bytes = new Uint8Array(length);
    tryCall("memcpy", bytes, Number(address), length);
    return bytes.buffer;
  };
  const result = new Uint8Array(128);
  if (tryCall("glob", pattern, GLOB_TILDE, 0, result) !== 0) return [];
  const [count, list] = new BigUint64Array(result.buffer);
  const paths = Array.from(
    new BigUint64Array(copyFrom(list, 8 * Number(count))),
    (path) => new TextDecoder().decode(copyFrom(path, call("strlen", Number(path)))),
  );
  tryCall("globfree", result);
  return paths;
}

/** Looks for a program along `path`, and then where the system keeps its own. */
export function findProgram(name: string, path = ""): string | undefined {
  const X_OK = 1;
  return [...path.split(":").filter(Boolean), "/usr/bin", "/bin"]
    .map((folder) => `${folder}/${name}`)
    .find((file) => tryCall("access", file, X_OK) === 0);
}
