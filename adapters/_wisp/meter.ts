import { NetworkError } from "../../internal/errors.ts";
import type { DialOptions } from "../../stack/mod.ts";
import type { WispStream } from "../../wisp/mod.ts";

/** The close reasons for a clean end and for a cut, which either side may give. */
export const VOLUNTARY = 0x02;
export const CUT = 0x03;

/**
 * Returns a function that brings the account up to date with what `stream` holds, and what was
 * taken from it but is still held. If the account is exhausted, a datagram is dropped or a TCP
 * stream is closed.
 */
export function meter(
  stream: WispStream,
  { memory, onLimit }: DialOptions,
): (takenSize?: number) => void {
  let chargedSize = 0;
  stream.onOverflow = () => onLimit?.("maxBufferSize");
  return (takenSize = 0) => {
    const growth = stream.bufferedSize + takenSize - chargedSize;
    if (!memory || !growth) return;
    if (growth < 0) memory.release(-growth);
    const isCovered = growth < 0 || memory.reserve(growth);
    if (isCovered) chargedSize += growth;
    if (isCovered || stream.error) return;
    onLimit?.("maxMemorySize");
    if (stream.isUdp) stream.read();
    else stream.close(CUT, new NetworkError("limit", "No memory for the Wisp stream"));
  };
}
