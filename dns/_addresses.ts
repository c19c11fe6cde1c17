import { checkText } from "../internal/checks.ts";
import { formatIpv6, parseIpv6 } from "../internal/ipv6_text.ts";
import type { Reader } from "./_reader.ts";
import { unencodable, type Writer } from "./_writer.ts";

const DOTTED_QUAD = /^(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})$/;

export function readIpv4(reader: Reader): string {
  return `${reader.uint8()}.${reader.uint8()}.${reader.uint8()}.${reader.uint8()}`;
}

export function writeIpv4(writer: Writer, address: string): void {
  const octets = DOTTED_QUAD.exec(checkText(address, "data"));
  if (!octets) throw unencodable("address data", address);
  for (let index = 1; index <= 4; index++) {
    writer.uint8(Number(octets[index]), "An octet of the address data");
  }
}

export function readIpv6(reader: Reader): string {
  const groups = [];
  while (groups.length < 8) groups.push(reader.uint16());
  return formatIpv6(groups);
}

export function writeIpv6(writer: Writer, address: string): void {
  const groups = parseIpv6(checkText(address, "data"));
  if (!groups) throw unencodable("address data", address);
  for (const group of groups) writer.uint16(group);
}
