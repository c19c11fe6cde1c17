import { ignore } from "./errors.ts";
import type { ByteStream } from "./streams.ts";

/** Copies both ways, with half-closes and resets. Resolves once `far` has no more for `near`. */
export function joinStreams(near: ByteStream, far: ByteStream): Promise<void> {
  near.readable.pipeTo(far.writable).catch(ignore);
  return far.readable.pipeTo(near.writable).catch(ignore);
}
