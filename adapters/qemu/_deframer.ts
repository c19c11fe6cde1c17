import { DecodeError } from "../../internal/errors.ts";

/** Each frame follows its length, in big-endian order. */
export const PREFIX_LENGTH = 4;
/** An Ethernet header alone. QEMU passes on a guest's shorter frames too. */
const MIN_FRAME_LENGTH = 14;
/** The largest IP packet, behind an Ethernet header with a VLAN tag. */
export const MAX_FRAME_LENGTH = 18 + 65_535;

const PROTOCOL = "QEMU's stream";

/** Finds the frames in QEMU's stream, wherever its chunks are cut. */
export class Deframer {
  readonly #onFrame: (frame: Uint8Array) => void;
  /** The start of a prefix and frame whose rest is in a later chunk. */
  readonly #held = new Uint8Array(PREFIX_LENGTH + MAX_FRAME_LENGTH);
  #heldLength = 0;

  /** Frames are lent to `onFrame` only for the call. Runts are dropped. */
  constructor(onFrame: (frame: Uint8Array) => void) {
    this.#onFrame = (frame) => {
      if (frame.length >= MIN_FRAME_LENGTH) onFrame(frame);
    };
  }

  /** Throws at a length that cannot be a frame's, having handed over the frames before it. */
  feed(chunk: Uint8Array): void {
    let at = 0;
    while (at < chunk.length) {
      at = this.#heldLength > 0 ? this.#addToHeld(chunk, at) : this.#takeInPlace(chunk, at);
    }
  }

  /** Throws if the stream was cut in mid-frame. */
  end(): void {
    if (this.#heldLength === 0) return;
    throw new DecodeError(PROTOCOL, "end", `cut ${this.#heldLength} bytes into a frame`);
  }

  /** Most frames lie whole in a chunk, and need no copy. Gives where to go on. */
  #takeInPlace(chunk: Uint8Array, at: number): number {
    const start = at + PREFIX_LENGTH;
    const end = start <= chunk.length ? start + frameLengthAt(chunk, at) : Infinity;
    if (end > chunk.length) return this.#addToHeld(chunk, at);
    this.#onFrame(chunk.subarray(start, end));
    return end;
  }

  /** Copies up to the end of the prefix, or else of the frame. Gives where to go on. */
  #addToHeld(chunk: Uint8Array, at: number): number {
    const part = chunk.subarray(at, at + this.#missingLength());
    this.#held.set(part, this.#heldLength);
    this.#heldLength += part.length;
    if (this.#missingLength() === 0) {
      const frame = this.#held.subarray(PREFIX_LENGTH, this.#heldLength);
      this.#heldLength = 0;
      this.#onFrame(frame);
    }
    return at + part.length;
  }

  #missingLength(): number {
    const frameLength = this.#heldLength < PREFIX_LENGTH ? 0 : frameLengthAt(this.#held, 0);
    return PREFIX_LENGTH + frameLength - this.#heldLength;
  }
}

function frameLengthAt(bytes: Uint8Array, at: number): number {
  const length = (bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]) >>> 0;
  if (length <= MAX_FRAME_LENGTH) return length;
  throw new DecodeError(PROTOCOL, "frame length", length);
}
