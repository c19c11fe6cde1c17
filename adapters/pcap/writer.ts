import { asView, concat, layOut } from "../../internal/bytes.ts";
import {
  checkBytes,
  checkMethods,
  checkOptions,
  checkRange,
  checkType,
} from "../../internal/checks.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { messageOf } from "../../internal/errors.ts";

const FILE_HEADER_SIZE = 24;
const RECORD_HEADER_SIZE = 16;
/** The longest record that readers take. A longer frame is cut, and its length noted. */
const SNAP_LENGTH = 262_144;

/** Options of {@linkcode PcapWriter}. */
export interface PcapWriterOptions {
  /** Told, once, that the sink threw and the capture has stopped. `console.error` by default. */
  onError?: (error: Error) => void;
  /** The source of timestamps, which count from the date when the capture began. */
  clock?: Clock;
}

/** Streams a capture to a synchronous sink, such as a file. */
export class PcapWriter {
  #sink: ((bytes: Uint8Array<ArrayBuffer>) => void) | undefined;
  #size = 0;
  readonly #onError: (error: Error) => void;
  readonly #record: (frame: Uint8Array) => Uint8Array<ArrayBuffer>;

  /** Gives `sink` the file's header at once, then one whole record a call, which it may keep. */
  constructor(sink: (bytes: Uint8Array<ArrayBuffer>) => void, options: PcapWriterOptions = {}) {
    checkOptions(options, { onError: "function", clock: "object" });
    const { onError = (error) => console.error(error.message) } = options;
    this.#sink = checkType(sink, "sink", "function");
    this.#onError = onError;
    this.#record = recorder(options.clock);
    this.#emit(fileHeader());
  }

  /** The bytes that the sink has taken. If it failed partway, cut its file to this size. */
  get size(): number {
    return this.#size;
  }

  /** Records an Ethernet frame, unless the sink has failed. */
  write(frame: Uint8Array): void {
    if (this.#sink) this.#emit(this.#record(frame));
  }

  #emit(bytes: Uint8Array<ArrayBuffer>): void {
    const { length } = bytes;
    try {
      this.#sink?.(bytes);
      this.#size += length;
    } catch (cause) {
      this.#sink = undefined;
      this.#onError(new Error(`The packet capture has stopped: ${messageOf(cause)}`, { cause }));
    }
  }
}

/** Options of {@linkcode PcapBuffer}. */
export interface PcapBufferOptions {
  /** The largest file to hold, in bytes. 16 MiB by default. */
  maxSize?: number;
  /** The source of timestamps, which count from the date when the capture began. */
  clock?: Clock;
}

/** Keeps the latest frames in memory, to be saved on request. */
export class PcapBuffer {
  /** A queue as two stacks: the oldest record is the last of `#older`. */
  #older: Uint8Array[] = [];
  #newer: Uint8Array[] = [];
  #size = FILE_HEADER_SIZE;
  #droppedFrames = 0;
  readonly #maxSize: number;
  readonly #record: (frame: Uint8Array) => Uint8Array;

  /** Starts an empty capture. */
  constructor(options: PcapBufferOptions = {}) {
    checkOptions(options, { maxSize: "any", clock: "object" });
    const { maxSize = 16 * 1024 * 1024, clock } = options;
    this.#maxSize = checkRange("maxSize", maxSize, FILE_HEADER_SIZE, 2 ** 31);
    this.#record = recorder(clock);
  }

  /** The size of the file that `bytes` would give. */
  get size(): number {
    return this.#size;
  }

  /** How many of the oldest frames have made way for newer ones. */
  get droppedFrames(): number {
    return this.#droppedFrames;
  }

  /** Records a copy of an Ethernet frame. */
  write(frame: Uint8Array): void {
    const record = this.#record(frame);
    this.#newer.push(record);
    this.#size += record.length;
    while (this.#size > this.#maxSize) {
      if (this.#older.length === 0) [this.#older, this.#newer] = [this.#newer.reverse(), []];
      this.#size -= this.#older.pop()!.length;
      this.#droppedFrames++;
    }
  }

  /** The frames held, as a pcap file. */
  bytes(): Uint8Array<ArrayBuffer> {
    return concat([fileHeader(), ...[...this.#older].reverse(), ...this.#newer]);
  }
}

function fileHeader(): Uint8Array<ArrayBuffer> {
  const header = new Uint8Array(FILE_HEADER_SIZE);
  const view = asView(header);
  view.setUint32(0, 0xa1b2c3d4, true); // Timestamps in microseconds.
  view.setUint16(4, 2, true); // Version 2.4.
  view.setUint16(6, 4, true);
  view.setUint32(16, SNAP_LENGTH, true);
  view.setUint32(20, 1, true); // Ethernet.
  return header;
}

/** Returns a function that stamps a frame. Its time never goes back, as the date's might. */
function recorder(clock = systemClock): (frame: Uint8Array) => Uint8Array<ArrayBuffer> {
  checkMethods(clock, "clock", "now");
  const originMs = Date.now() - clock.now();
  return (frame) => {
    const microseconds = Math.round((originMs + clock.now()) * 1000);
    const record = layOut(RECORD_HEADER_SIZE, checkBytes(frame, "frame").subarray(0, SNAP_LENGTH));
    const view = asView(record);
    view.setUint32(0, microseconds / 1e6, true);
    view.setUint32(4, microseconds % 1e6, true);
    view.setUint32(8, record.length - RECORD_HEADER_SIZE, true);
    view.setUint32(12, frame.length, true);
    return record;
  };
}
