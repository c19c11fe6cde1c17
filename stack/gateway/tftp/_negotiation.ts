/** How one transfer is to run. */
export interface Terms {
  blockSize: number;
  timeoutMs: number;
  /** The options to acknowledge. With none, the transfer starts with its first block. */
  accepted: Record<string, string>;
}

const DEFAULT_BLOCK_SIZE = 512;
const DEFAULT_TIMEOUT_S = 1;

/** Answers a request's options. One that is unknown or out of range is left out (RFC 2347). */
export function negotiate(
  asked: Record<string, string>,
  file: { maxBlockSize: number; size: number | undefined },
): Terms {
  const agreed: { blksize?: number; timeout?: number; tsize?: number } = {};
  const blockSize = toNumber(asked.blksize);
  const timeout = toNumber(asked.timeout);
  // The server may lower a block size (RFC 2348), but must echo a timeout (RFC 2349).
  if (blockSize >= 8) agreed.blksize = Math.min(blockSize, file.maxBlockSize);
  if (timeout >= 1 && timeout <= 255) agreed.timeout = timeout;
  // curl takes a size of 0 for an error.
  if ("tsize" in asked && file.size) agreed.tsize = file.size;
  return {
    blockSize: agreed.blksize ?? DEFAULT_BLOCK_SIZE,
    timeoutMs: (agreed.timeout ?? DEFAULT_TIMEOUT_S) * 1000,
    accepted: Object.fromEntries(Object.entries(agreed).map(([name, value]) => [name, `${value}`])),
  };
}

function toNumber(text = ""): number {
  return /^\d+$/.test(text) ? Number(text) : NaN;
}
