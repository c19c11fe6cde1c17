import { loadLibc } from "../adapters/_linux/libc.ts";

const M_TRIM_THRESHOLD = -1, M_MMAP_THRESHOLD = -3;

/**
 * Has glibc keep freed memory, rather than return it after each collection and fault it in again for
 * the next chunks. It affects the whole process, so it is for a command to do and not a library.
 */
export function keepFreedMemory(): void {
  const { mallopt } = loadLibc().libc;
  mallopt(M_TRIM_THRESHOLD, 96 << 20);
  mallopt(M_MMAP_THRESHOLD, 8 << 20);
}
