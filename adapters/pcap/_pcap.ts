// The classic format (draft-ietf-opsawg-pcap): one header, then a record for each packet.

import { asBytes } from "../../internal/bytes.ts";
import { type Input, malformed } from "./_input.ts";
import type { CapturedPacket } from "./packet.ts";

const GZIP_MAGIC = 0x1f8b;
const VARIANTS = [
  { magic: 0xa1b2c3d4, tickNs: 1000n, recordHeaderSize: 16 },
  { magic: 0xa1b23c4d, tickNs: 1n, recordHeaderSize: 16 },
  // The patched libpcap of old Linux systems, which some routers still write.
  { magic: 0xa1b2cd34, tickNs: 1000n, recordHeaderSize: 24 },
];

/** Reads what follows a file's first four bytes, which are `start`. */
export async function* readRecords(input: Input, start: DataView): AsyncGenerator<CapturedPacket> {
  const isLittleEndian = start.getUint8(0) !== 0xa1;
  const variant = VARIANTS.find(({ magic }) => magic === start.getUint32(0, isLittleEndian));
  if (start.getUint16(0) === GZIP_MAGIC) throw malformed("file", "gzipped: decompress it first");
  if (!variant) throw malformed("file", "neither pcap nor pcapng");
  const header = await input.read(20);
  const majorVersion = header.getUint16(0, isLittleEndian);
  if (majorVersion !== 2) throw malformed("version", majorVersion);
  // The upper half says whether frames end in their checksum.
  const linkType = header.getUint32(16, isLittleEndian) & 0xffff;

  while (!await input.isAtEnd()) {
    const record = await input.read(variant.recordHeaderSize);
    const [seconds, ticks, capturedLength, length] = [0, 4, 8, 12]
      .map((at) => record.getUint32(at, isLittleEndian));
    yield {
      linkType,
      data: asBytes(await input.read(capturedLength)),
      length: Math.max(length, capturedLength),
      timeNs: BigInt(seconds) * 1_000_000_000n + BigInt(ticks) * variant.tickNs,
      interfaceId: 0,
    };
  }
}
