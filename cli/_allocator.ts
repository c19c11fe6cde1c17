import { deno } from "../internal/deno.ts";

const M_TRIM_THRESHOLD = -1, M_MMAP_THRESHOLD = -3;

/**
 * Has glibc keep freed memory, rather than return it after each collection and fault it in again for
 * the next chunks. It affects the whole process, so it is for a command to do and not a library.
 */
export function keepFreedMemory(): void {
  type Functions = { mallopt(parameter: number, value: number): number };
  const libc = deno!.dlopen<Functions>("libc.so.6", {
    mallopt: { parameters: ["i32", "i32"], result: "i32" },
  });
  libc.symbols.mallopt(M_TRIM_THRESHOLD, 96 << 20);
  libc.symbols.mallopt(M_MMAP_THRESHOLD, 8 << 20);
  libc.close();
}
