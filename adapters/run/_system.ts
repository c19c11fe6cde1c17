// System calls in this process. They are few, so ease matters here and speed does not.

import { concat } from "../../internal/bytes.ts";
import { O_CLOEXEC } from "../_linux/libc.ts";
import { SystemError } from "../_linux/system_error.ts";
import { type Argument, bindCalls, type Call } from "./_bind_calls.ts";

export const O_RDONLY = 0, O_WRONLY = 1, O_RDWR = 2;
export { O_CLOEXEC };
export const F_SETFD = 2, FD_CLOEXEC = 1, F_DUPFD_CLOEXEC = 1030;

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
