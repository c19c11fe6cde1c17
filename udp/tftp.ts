import { asBytes, asView, type ByteView, concat, viewHeader } from "../internal/bytes.ts";
import { checkBytes, checkRange } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";

/** The codes of a TFTP error packet (RFC 1350, appendix; RFC 2347). */
export const TftpErrorCode = {
  Other: 0,
  NotFound: 1,
  AccessViolation: 2,
  DiskFull: 3,
  IllegalOperation: 4,
  UnknownTransfer: 5,
  FileExists: 6,
  NoSuchUser: 7,
  BadOptions: 8,
} as const;

/**
 * A TFTP packet (RFC 1350 §5, RFC 2347). Text is UTF-8. The mode and the options' names ignore
 * case, and are decoded to lower case.
 */
export type TftpPacket =
  | { type: "read" | "write"; filename: string; mode: string; options: Record<string, string> }
  | { type: "data"; block: number; payload: Uint8Array }
  | { type: "ack"; block: number }
  | { type: "error"; code: number; message: string }
  | { type: "option-ack"; options: Record<string, string> };

/** In the order of their opcodes, from 1. */
const TYPES = ["read", "write", "data", "ack", "error", "option-ack"] as const;
/** RFC 2348. */
const MAX_BLOCK_SIZE = 65_464;

/** Reads a TFTP packet. A data packet's `payload` is a view of the input. */
export function decodeTftp(input: ByteView): TftpPacket {
  const opcode = viewHeader(input, "TFTP", 2).getUint16(0);
  const type = TYPES[opcode - 1];
  const bytes = asBytes(input);
  const readNumber = () => viewHeader(input, "TFTP", 4).getUint16(2);
  switch (type) {
    case "read":
    case "write": {
      const [filename, mode, ...options] = readStrings(bytes.subarray(2));
      if (mode === undefined) throw new DecodeError("TFTP", "request length", bytes.length);
      return { type, filename, mode: mode.toLowerCase(), options: pairUp(options) };
    }
    case "data":
      return { type, block: readNumber(), payload: bytes.subarray(4) };
    case "ack":
      return { type, block: readNumber() };
    case "error":
      return { type, code: readNumber(), message: readStrings(bytes.subarray(4))[0] ?? "" };
    case "option-ack":
      return { type, options: pairUp(readStrings(bytes.subarray(2))) };
    default:
      throw new DecodeError("TFTP", "opcode", opcode);
  }
}

/** Writes a TFTP packet. */
export function encodeTftp(packet: TftpPacket): Uint8Array<ArrayBuffer> {
  const fields = writeFields(packet);
  return concat([writeNumber("type", TYPES.indexOf(packet.type) + 1), ...fields]);
}

function writeFields(packet: TftpPacket): Uint8Array[] {
  switch (packet.type) {
    case "read":
    case "write":
      return [
        writeString("filename", packet.filename),
        writeString("mode", packet.mode),
        ...writeOptions(packet.options),
      ];
    case "data":
      checkBytes(packet.payload, "payload");
      checkRange("payload length", packet.payload.length, 0, MAX_BLOCK_SIZE);
      return [writeNumber("block", packet.block), packet.payload];
    case "ack":
      return [writeNumber("block", packet.block)];
    case "error":
      return [writeNumber("code", packet.code), writeString("message", packet.message)];
    case "option-ack":
      return writeOptions(packet.options);
    default:
      throw new TypeError(`type must be one of ${TYPES.join(", ")}`);
  }
}

/** The strings that end in a zero byte. Boot ROMs leave rubbish after the last, which is dropped. */
function readStrings(bytes: Uint8Array): string[] {
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes).split("\0").slice(0, -1);
}

/** An empty name is the start of padding. */
function pairUp(strings: string[]): Record<string, string> {
  const pairs = [];
  for (let at = 0; at + 1 < strings.length && strings[at] !== ""; at += 2) {
    pairs.push([strings[at].toLowerCase(), strings[at + 1]]);
  }
  return Object.fromEntries(pairs);
}

function writeNumber(field: string, value: number): Uint8Array {
  const bytes = new Uint8Array(2);
  asView(bytes).setUint16(0, checkRange(field, value, 0, 0xffff));
  return bytes;
}

function writeString(field: string, text: string): Uint8Array {
  if (typeof text !== "string" || text.includes("\0")) {
    throw new TypeError(`${field} must be a string with no zero byte`);
  }
  return new TextEncoder().encode(`${text}\0`);
}

function writeOptions(options: Record<string, string>): Uint8Array[] {
  const isRecord = typeof options === "object" && options !== null && !(Symbol.iterator in options);
  if (!isRecord) throw new TypeError("options must be a record of strings");
  if ("" in options) throw new TypeError("options must each have a name");
  return Object.entries(options).flatMap(([name, value]) => [
    writeString("An option's name", name),
    writeString(`options.${name}`, value),
  ]);
}
