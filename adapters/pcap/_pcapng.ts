// pcapng (draft-ietf-opsawg-pcapng): sections of blocks, each between two copies of its length.

import { asBytes } from "../../internal/bytes.ts";
import { type Input, malformed } from "./_input.ts";
import type { CapturedPacket } from "./packet.ts";

/** The same in either byte order. */
export const SECTION_HEADER = 0x0a0d0d0a;
const INTERFACE_DESCRIPTION = 1;
const OBSOLETE_PACKET = 2;
const SIMPLE_PACKET = 3;
const ENHANCED_PACKET = 6;

const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** A block's type, and its length twice. */
const FRAMING_SIZE = 12;
const MAX_INTERFACES = 65_536;

const END_OF_OPTIONS = 0;
const TIME_RESOLUTION = 9;
const TIME_OFFSET = 14;
const NS_PER_SECOND = 1_000_000_000n;

interface Interface {
  linkType: number;
  snapLength: number;
  ticksPerSecond: bigint;
  offsetSeconds: bigint;
}

/** Each section has its own byte order, and numbers its interfaces from 0. */
interface Section {
  isLittleEndian: boolean;
  interfaces: Interface[];
}

/** Reads what follows a file's first four bytes, which were a section header's type. */
export async function* readBlocks(input: Input): AsyncGenerator<CapturedPacket> {
  let section = await readSectionHeader(input);
  while (!await input.isAtEnd()) {
    const type = (await input.read(4)).getUint32(0, section.isLittleEndian);
    if (type === SECTION_HEADER) {
      section = await readSectionHeader(input);
      continue;
    }
    const packet = await readBlock(input, section, type);
    if (packet) yield packet;
  }
}

async function readSectionHeader(input: Input): Promise<Section> {
  const start = await input.read(12);
  const isLittleEndian = start.getUint32(4, true) === BYTE_ORDER_MAGIC;
  const magic = start.getUint32(4, isLittleEndian);
  if (magic !== BYTE_ORDER_MAGIC) throw malformed("byte-order magic", magic);
  const majorVersion = start.getUint16(8, isLittleEndian);
  if (majorVersion !== 1) throw malformed("version", majorVersion);
  const length = checkLength(start.getUint32(0, isLittleEndian), FRAMING_SIZE + 16);
  await input.skip(length - FRAMING_SIZE - 8);
  await readTrailer(input, length, isLittleEndian);
  return { isLittleEndian, interfaces: [] };
}

/** Reads the rest of a block. One of another kind is skipped, and so may be of any size. */
async function readBlock(
  input: Input,
  section: Section,
  type: number,
): Promise<CapturedPacket | undefined> {
  const { isLittleEndian, interfaces } = section;
  const length = checkLength((await input.read(4)).getUint32(0, isLittleEndian), FRAMING_SIZE);
  const readBody = (minSize: number) =>
    input.read(checkLength(length, FRAMING_SIZE + minSize) - FRAMING_SIZE);

  let packet: CapturedPacket | undefined;
  if (type === ENHANCED_PACKET || type === OBSOLETE_PACKET) {
    packet = decodeTimedPacket(await readBody(20), section, type);
  } else if (type === SIMPLE_PACKET) {
    packet = decodeSimplePacket(await readBody(4), section);
  } else if (type === INTERFACE_DESCRIPTION) {
    interfaces.push(decodeInterface(await readBody(8), isLittleEndian));
    if (interfaces.length > MAX_INTERFACES) throw malformed("interface count", interfaces.length);
  } else await input.skip(length - FRAMING_SIZE);
  await readTrailer(input, length, isLittleEndian);
  return packet;
}

function checkLength(length: number, min: number): number {
  if (length < min || length % 4 !== 0) throw malformed("block length", length);
  return length;
}

async function readTrailer(input: Input, length: number, isLittleEndian: boolean): Promise<void> {
  const again = (await input.read(4)).getUint32(0, isLittleEndian);
  if (again !== length) throw malformed("closing block length", again);
}

function decodeInterface(body: DataView, isLittleEndian: boolean): Interface {
  const described = {
    linkType: body.getUint16(0, isLittleEndian),
    snapLength: body.getUint32(4, isLittleEndian) || Infinity,
    ticksPerSecond: 1_000_000n,
    offsetSeconds: 0n,
  };
  for (let at = 8; at < body.byteLength;) {
    const code = body.getUint16(at, isLittleEndian);
    const size = body.getUint16(at + 2, isLittleEndian);
    if (code === END_OF_OPTIONS) break;
    at += 4;
    if (at + size > body.byteLength) throw malformed("option length", size);
    if (code === TIME_RESOLUTION && size === 1) {
      const resolution = body.getUint8(at);
      const base = resolution & 0x80 ? 2n : 10n;
      described.ticksPerSecond = base ** BigInt(resolution & 0x7f);
    } else if (code === TIME_OFFSET && size === 8) {
      described.offsetSeconds = body.getBigInt64(at, isLittleEndian);
    }
    at += Math.ceil(size / 4) * 4;
  }
  return described;
}

function decodeTimedPacket(body: DataView, section: Section, type: number): CapturedPacket {
  const { isLittleEndian } = section;
  const [wideId, high, low, capturedLength, length] = [0, 4, 8, 12, 16]
    .map((at) => body.getUint32(at, isLittleEndian));
  const interfaceId = type === OBSOLETE_PACKET ? body.getUint16(0, isLittleEndian) : wideId;
  const { linkType, ticksPerSecond, offsetSeconds } = interfaceOf(section, interfaceId);
  const ticks = BigInt(high) << 32n | BigInt(low);
  return {
    linkType,
    data: dataOf(body, 20, capturedLength),
    length: Math.max(length, capturedLength),
    timeNs: offsetSeconds * NS_PER_SECOND + ticks * NS_PER_SECOND / ticksPerSecond,
    interfaceId,
  };
}

function decodeSimplePacket(body: DataView, section: Section): CapturedPacket {
  const { linkType, snapLength } = interfaceOf(section, 0);
  const length = body.getUint32(0, section.isLittleEndian);
  return { linkType, data: dataOf(body, 4, Math.min(length, snapLength)), length, interfaceId: 0 };
}

function interfaceOf({ interfaces }: Section, id: number): Interface {
  if (id >= interfaces.length) throw malformed("interface", id);
  return interfaces[id];
}

function dataOf(body: DataView, start: number, length: number): Uint8Array {
  if (start + length > body.byteLength) throw malformed("captured length", length);
  return asBytes(body).subarray(start, start + length);
}
