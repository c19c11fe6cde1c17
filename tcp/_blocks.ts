// Memory for buffers, in powers of two. A few blocks are kept for reuse, under 3 MiB in all, as a
// fresh one costs more than building a frame: it is zeroed, paged in and later collected.

const MIN_BLOCK_SIZE = 512;
const MAX_SPARE_SIZE = 1024 * 1024;
/** Small blocks serve many connections at once, so each size keeps this much, or else one. */
const SPARE_BYTES = 64 * 1024;

/** Indexed by the leading zeros of their size. */
const spares: Uint8Array[][] = Array.from({ length: 32 }, () => []);

/** The size of the smallest block that holds `length` bytes. */
export function blockSizeFor(length: number): number {
  const bits = 32 - Math.clz32(Math.max(length, MIN_BLOCK_SIZE) - 1);
  return (1 << bits) >>> 0; // `2 ** bits` is a slow call in V8
}

/** `size` is a block's size. The block may hold another connection's old data. */
export function takeBlock(size: number): Uint8Array {
  return spares[Math.clz32(size)].pop() ?? new Uint8Array(size);
}

/** No view of `block` may be used afterwards. */
export function returnBlock(block: Uint8Array): void {
  if (block.length === 0 || block.length > MAX_SPARE_SIZE) return;
  const kept = spares[Math.clz32(block.length)];
  if (kept.length * block.length < SPARE_BYTES) kept.push(block);
}
