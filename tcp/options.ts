import { asBytes, asView, type ByteView, EMPTY } from "../internal/bytes.ts";
import { checkFlag, checkList, checkSerial, checkUint } from "../internal/checks.ts";
import { type HeaderOption, joinOptions, splitOptions } from "../internal/options.ts";

/** Sequence numbers from `start` up to, but not including, `end`. */
export interface SackBlock {
  /** The first sequence number received. */
  start: number;
  /** The sequence number after the last one received. */
  end: number;
}

/** What a segment's options say. */
export interface TcpOptions {
  /** The largest payload that the sender accepts. */
  mss?: number;
  /** The power of two by which the sender scales its windows (RFC 7323 §2). */
  windowScale?: number;
  /** Whether the sender understands `sack` (RFC 2018). */
  sackPermitted?: boolean;
  /** Data received out of order. */
  sack?: SackBlock[];
  /** The sender's clock, and the latest one it saw (RFC 7323 §3). */
  timestamps?: { value: number; echo: number };
  /** Other options, and known ones of the wrong length. */
  unknown?: HeaderOption[];
}

const MSS = 2;
const WINDOW_SCALE = 3;
const SACK_PERMITTED = 4;
const SACK = 5;
const TIMESTAMPS = 8;

/** Reads a segment's `options`. */
export function decodeTcpOptions(input: ByteView): TcpOptions {
  const options: TcpOptions = {};
  for (const { kind, data } of splitOptions(asBytes(input), "TCP")) {
    const view = asView(data);
    if (kind === MSS && data.length === 2) options.mss = view.getUint16(0);
    else if (kind === WINDOW_SCALE && data.length === 1) options.windowScale = data[0];
    else if (kind === SACK_PERMITTED && data.length === 0) options.sackPermitted = true;
    else if (kind === SACK && data.length % 8 === 0) {
      options.sack = Array.from({ length: data.length / 8 }, (_, index) => (
        { start: view.getUint32(index * 8), end: view.getUint32(index * 8 + 4) }
      ));
    } else if (kind === TIMESTAMPS && data.length === 8) {
      options.timestamps = { value: view.getUint32(0), echo: view.getUint32(4) };
    } else (options.unknown ??= []).push({ kind, data });
  }
  return options;
}

/** Writes a segment's `options`. */
export function encodeTcpOptions(options: TcpOptions): Uint8Array<ArrayBuffer> {
  const { mss, windowScale, sackPermitted, sack, timestamps, unknown = [] } = options;
  const list: HeaderOption[] = [];
  const add = (kind: number, data: Uint8Array) => list.push({ kind, data });
  if (mss !== undefined) add(MSS, Uint8Array.of(checkUint(mss, "mss", 16) >> 8, mss));
  if (windowScale !== undefined) {
    add(WINDOW_SCALE, Uint8Array.of(checkUint(windowScale, "windowScale", 8)));
  }
  if (checkFlag(sackPermitted, "sackPermitted")) add(SACK_PERMITTED, EMPTY);
  if (timestamps) add(TIMESTAMPS, words([timestamps.value, timestamps.echo], "timestamps"));
  if (sack) {
    add(SACK, words(checkList(sack, "sack").flatMap(({ start, end }) => [start, end]), "sack"));
  }
  return joinOptions([...list, ...checkList(unknown, "unknown")]);
}

function words(values: number[], name: string): Uint8Array {
  const bytes = new Uint8Array(4 * values.length);
  const view = asView(bytes);
  values.forEach((value, index) => view.setUint32(4 * index, checkSerial(value, name)));
  return bytes;
}
