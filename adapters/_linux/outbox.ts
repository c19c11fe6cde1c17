import { loadLibc } from "./libc.ts";
import { openRing, type Ring } from "./ring.ts";

const MAX_FRAMES = 64;
const BUFFER_SIZE = 128 * 1024;

/**
 * Gathers the frames of one turn, and writes them back to back. That saves system calls, and the
 * guest's reader is woken once for many frames.
 */
export class Outbox {
  readonly #libc = loadLibc().libc;
  readonly #fd: number;
  readonly #buffer = new Uint8Array(BUFFER_SIZE);
  readonly #ring: Ring | undefined;
  /** Where each frame starts, and where the next will. */
  #offsets = [0];

  constructor(fd: number) {
    this.#fd = fd;
    this.#ring = openRing(fd, this.#buffer, MAX_FRAMES);
  }

  /** Copies in `frame`, behind any `header`. */
  add(frame: Uint8Array, header?: Uint8Array): void {
    const headerLength = header?.length ?? 0;
    const length = headerLength + frame.length;
    if (length > BUFFER_SIZE) return; // no device takes it
    const isFull = this.#offsets.length > MAX_FRAMES ||
      this.#offsets.at(-1)! + length > BUFFER_SIZE;
    if (isFull) this.flush();
    const start = this.#offsets.at(-1)!;
    if (start === 0) Promise.resolve().then(this.flush);
    if (header) this.#buffer.set(header, start);
    this.#buffer.set(frame, start + headerLength);
    this.#offsets.push(start + length);
  }

  /** The kernel takes each frame at once or, while the device is down, drops it. */
  readonly flush = (): void => {
    const offsets = this.#offsets;
    this.#offsets = [0];
    const taken = this.#ring && offsets.length > 2 ? this.#ring.write(offsets) : 0;
    for (let index = taken; index + 1 < offsets.length; index++) {
      const frame = this.#buffer.subarray(offsets[index], offsets[index + 1]);
      this.#libc.write(this.#fd, frame, frame.length);
    }
  };

  close(): void {
    this.flush();
    this.#ring?.close();
  }
}
