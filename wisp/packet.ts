import {
  asBytes,
  asView,
  type ByteView,
  concat,
  EMPTY,
  layOut,
  viewHeader,
} from "../internal/bytes.ts";
import { checkBytes, checkList, checkText, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";

/** One entry of an INFO packet. */
export interface WispExtension {
  /** Which extension this is. */
  id: number;
  /** What the sender says about it. */
  payload: Uint8Array;
}

/**
 * The content of one WebSocket message. Stream 0 carries the handshake. `"window"` and `"end"`
 * belong to the flow extension.
 */
export type WispPacket =
  & { streamId: number }
  & (
    | { type: "connect"; protocol: "tcp" | "udp"; hostname: string; port: number }
    | { type: "data"; payload: Uint8Array }
    | { type: "continue" | "window"; credit: number }
    | { type: "close"; reason: number }
    | { type: "info"; major: number; minor: number; extensions: WispExtension[] }
    | { type: "end" }
    | { type: "unknown"; code: number; payload: Uint8Array }
  );

const CONNECT = 1;
const DATA = 2;
const CONTINUE = 3;
const CLOSE = 4;
const INFO = 5;
const WINDOW = 0xd0;
const END = 0xd1;

/** In the order of their numbers in CONNECT, from 1. */
const PROTOCOLS = ["tcp", "udp"] as const;

/** Packets and extensions both start with a byte and a 32-bit number. */
const HEADER_SIZE = 5;

/** Reads a packet. Payloads are views of `input`. Throws `DecodeError` if it is malformed. */
export function decodeWisp(input: ByteView): WispPacket {
  const view = viewHeader(input, "Wisp", HEADER_SIZE);
  const code = view.getUint8(0);
  const streamId = view.getUint32(1, true);
  const payload = asBytes(input).subarray(HEADER_SIZE);
  switch (code) {
    case DATA:
      return { type: "data", streamId, payload };
    case CONNECT: {
      const port = viewHeader(payload, "Wisp", 3).getUint16(1, true);
      const protocol = PROTOCOLS[payload[0] - 1];
      if (!protocol) throw new DecodeError("Wisp", "stream kind", payload[0]);
      const hostname = decodeText(payload.subarray(3));
      return { type: "connect", streamId, protocol, hostname, port };
    }
    case CONTINUE:
    case WINDOW:
      return { type: code === WINDOW ? "window" : "continue", streamId, credit: getU32(payload) };
    case CLOSE:
      return { type: "close", streamId, reason: viewHeader(payload, "Wisp", 1).getUint8(0) };
    case INFO: {
      viewHeader(payload, "Wisp", 2);
      const extensions = decodeExtensions(payload.subarray(2));
      return { type: "info", streamId, major: payload[0], minor: payload[1], extensions };
    }
    case END:
      return { type: "end", streamId };
  }
  return { type: "unknown", streamId, code, payload };
}

function decodeExtensions(bytes: Uint8Array): WispExtension[] {
  const extensions = [];
  while (bytes.length) {
    const length = getU32(bytes.subarray(1));
    const end = HEADER_SIZE + length;
    if (end > bytes.length) throw new DecodeError("Wisp", "extension length", length);
    extensions.push({ id: bytes[0], payload: bytes.subarray(HEADER_SIZE, end) });
    bytes = bytes.subarray(end);
  }
  return extensions;
}

/** Writes a packet into a new buffer. Throws `TypeError` or `RangeError` for a bad field. */
export function encodeWisp(packet: WispPacket): Uint8Array<ArrayBuffer> {
  const id = checkUint(packet.streamId, "streamId", 32);
  switch (packet.type) {
    case "data":
      return withHeader(DATA, id, packet.payload);
    case "connect": {
      const kind = PROTOCOLS.indexOf(packet.protocol) + 1;
      if (!kind) throw new TypeError('protocol must be "tcp" or "udp"');
      const port = checkUint(packet.port, "port", 16);
      const hostname = encodeText(packet.hostname, "hostname");
      return withHeader(CONNECT, id, concat([Uint8Array.of(kind, port, port >> 8), hostname]));
    }
    case "continue":
      return withHeader(CONTINUE, id, u32(packet.credit));
    case "window":
      return withHeader(WINDOW, id, u32(packet.credit));
    case "close":
      return withHeader(CLOSE, id, u8(packet.reason, "reason"));
    case "info": {
      const version = [u8(packet.major, "major"), u8(packet.minor, "minor")];
      const entries = checkList(packet.extensions, "extensions").map(encodeExtension);
      return withHeader(INFO, id, concat([...version, ...entries]));
    }
    case "end":
      return withHeader(END, id, EMPTY);
    case "unknown":
      return withHeader(checkUint(packet.code, "code", 8), id, packet.payload);
  }
  throw new TypeError("type must be that of a Wisp packet");
}

function encodeExtension({ id, payload }: WispExtension): Uint8Array {
  const { length } = checkBytes(payload, "An extension's payload");
  return withHeader(checkUint(id, "An extension's id", 8), length, payload);
}

function withHeader(code: number, value: number, payload: Uint8Array): Uint8Array<ArrayBuffer> {
  const bytes = layOut(HEADER_SIZE, payload);
  bytes[0] = code;
  asView(bytes).setUint32(1, value, true);
  return bytes;
}

export function getU32(bytes: Uint8Array): number {
  return viewHeader(bytes, "Wisp", 4).getUint32(0, true);
}

function u8(value: number, name: string): Uint8Array {
  return Uint8Array.of(checkUint(value, name, 8));
}

export function u32(value: number): Uint8Array {
  checkUint(value, "credit", 32);
  return Uint8Array.of(value, value >> 8, value >> 16, value >> 24);
}

export function encodeText(text: string, name: string): Uint8Array {
  return new TextEncoder().encode(checkText(text, name));
}

export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
}
