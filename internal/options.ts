import { concat } from "./bytes.ts";
import { checkBytes, checkList, checkRange } from "./checks.ts";
import { DecodeError } from "./errors.ts";

/** An IPv4 or TCP option, which share one layout. */
export interface HeaderOption {
  /** The option's number. */
  kind: number;
  /** What follows its length byte. */
  data: Uint8Array;
}

const END = 0;
const NO_OPERATION = 1;
const MAX_LENGTH = 40;

/** Splits a header's option bytes, leaving out padding (RFC 791 §3.1, RFC 9293 §3.1). */
export function splitOptions(bytes: Uint8Array, protocol: string): HeaderOption[] {
  const options: HeaderOption[] = [];
  for (let at = 0; at < bytes.length && bytes[at] !== END;) {
    if (bytes[at] === NO_OPERATION) {
      at++;
      continue;
    }
    const length = bytes[at + 1] ?? 0;
    if (length < 2 || at + length > bytes.length) {
      throw new DecodeError(protocol, "option length", length);
    }
    options.push({ kind: bytes[at], data: bytes.subarray(at + 2, at + length) });
    at += length;
  }
  return options;
}

/** Joins options. If there is room each is padded to whole words, which old stacks know best. */
export function joinOptions(options: readonly HeaderOption[]): Uint8Array<ArrayBuffer> {
  for (const { kind, data } of checkList(options, "options")) {
    checkRange("An option's kind", kind, NO_OPERATION + 1, 0xff);
    checkRange("An option's data length", checkBytes(data, "An option's data").length, 0, 0xff - 2);
  }
  const join = (alignment: number) =>
    concat(options.flatMap(({ kind, data }) => [
      new Uint8Array((2 - data.length) & (alignment - 1)).fill(NO_OPERATION),
      Uint8Array.of(kind, data.length + 2),
      data,
    ]));
  const padded = join(4);
  return padded.length > MAX_LENGTH ? join(1) : padded;
}

/** The length of a 20-byte header with `options`, padded to whole words. */
export function headerLengthWith(options: Uint8Array): number {
  const { length } = checkBytes(options, "options");
  return 20 + ((checkRange("Options length", length, 0, MAX_LENGTH) + 3) & ~3);
}

/** Writes `options` and their padding after the first 20 bytes of `packet`. */
export function writeOptions(packet: Uint8Array, options: Uint8Array): void {
  if (options.length === 0) return;
  packet.set(options, 20); // first, as they may be a view of this very packet
  packet.fill(END, 20 + options.length, headerLengthWith(options));
}
