// The chain of extension headers between a packet's fixed header and its payload (RFC 8200 §4).

import { asView, concat } from "../internal/bytes.ts";
import { checkBytes, checkFlag, checkList, checkRange, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import {
  type Ipv6ExtensionHeader,
  type Ipv6Fragment,
  type Ipv6Packet,
  NextHeader,
} from "./types.ts";

/** A packet from the end of its fixed header on. */
export type Chain = Pick<Ipv6Packet, "extensionHeaders" | "fragment" | "protocol" | "payload">;

export const HEADER_LENGTH = 40;
export const FRAGMENT_HEADER_LENGTH = 8;
/** RFC 8200 §4.1 has a use for five besides the Fragment header. A longer chain only costs time. */
const MAX_EXTENSION_HEADERS = 8;

function isExtensionHeader(type: number): boolean {
  return type === NextHeader.HopByHop || type === NextHeader.Routing ||
    type === NextHeader.DestinationOptions || type === NextHeader.Authentication;
}

/** A header's length byte counts the units after its first 8 bytes. For one, see RFC 4302 §2.2. */
function unitOf(type: number): number {
  return type === NextHeader.Authentication ? 4 : 8;
}

/** Reads headers, the first of which has `type`, as far as the payload or a fragment's data. */
export function readChain(
  type: number,
  bytes: Uint8Array,
  earlier: readonly Ipv6ExtensionHeader[] = [],
): Chain {
  const extensionHeaders = [...earlier];
  while (isExtensionHeader(type)) {
    const place = extensionHeaders.length + 1;
    if (place > MAX_EXTENSION_HEADERS) throw new DecodeError("IPv6", "header count", place);
    if (type === NextHeader.HopByHop && place > 1) {
      throw new DecodeError("IPv6", "place of the Hop-by-Hop header", place);
    }
    const length = 8 + (bytes[1] ?? 0) * unitOf(type);
    if (length > bytes.length) throw new DecodeError("IPv6", "extension header length", length);
    extensionHeaders.push({ type, data: bytes.subarray(2, length) });
    type = bytes[0];
    bytes = bytes.subarray(length);
  }
  if (type !== NextHeader.Fragment) return { extensionHeaders, protocol: type, payload: bytes };

  if (bytes.length < FRAGMENT_HEADER_LENGTH) {
    throw new DecodeError("IPv6", "Fragment header length", bytes.length);
  }
  const view = asView(bytes);
  const place = view.getUint16(2);
  return {
    extensionHeaders,
    fragment: { id: view.getUint32(4), offset: place & ~7, more: (place & 1) === 1 },
    protocol: bytes[0],
    payload: bytes.subarray(FRAGMENT_HEADER_LENGTH),
  };
}

/** Writes the headers that lead to a payload of `protocol`, and gives the type of the first. */
export function writeChain(
  { extensionHeaders = [], fragment, protocol }: Partial<Chain> & Pick<Chain, "protocol">,
): { type: number; bytes: Uint8Array } {
  checkList(extensionHeaders, "extensionHeaders");
  checkRange("extensionHeaders length", extensionHeaders.length, 0, MAX_EXTENSION_HEADERS);
  let type = checkUint(protocol, "protocol", 8);
  const parts: Uint8Array[] = [];
  if (fragment) {
    parts.push(writeFragmentHeader(fragment, type));
    type = NextHeader.Fragment;
  }
  for (const header of [...extensionHeaders].reverse()) {
    parts.unshift(Uint8Array.of(type, lengthByteOf(header)), header.data);
    type = header.type;
  }
  return { type, bytes: concat(parts) };
}

function lengthByteOf({ type, data }: Ipv6ExtensionHeader): number {
  if (!isExtensionHeader(type)) {
    throw new RangeError(`An extension header's type must be 0, 43, 51 or 60: got ${type}`);
  }
  const units = (checkBytes(data, "An extension header's data").length - 6) / unitOf(type);
  if (Number.isInteger(units) && units >= 0 && units <= 0xff) return units;
  throw new RangeError(
    `An extension header's data must be 6 bytes and up to 255 units of ${unitOf(type)} more: ` +
      `got ${data.length}`,
  );
}

function writeFragmentHeader({ id, offset, more }: Ipv6Fragment, next: number): Uint8Array {
  const bytes = new Uint8Array(FRAGMENT_HEADER_LENGTH);
  const view = asView(bytes);
  checkUint(checkUint(offset, "fragment.offset", 16) / 8, "fragment.offset / 8", 13);
  view.setUint8(0, next);
  view.setUint16(2, offset | Number(checkFlag(more, "fragment.more")));
  view.setUint32(4, checkUint(id, "fragment.id", 32));
  return bytes;
}

/** The bytes that `headers` take on the wire. */
export function lengthOf(headers: readonly Ipv6ExtensionHeader[]): number {
  return headers.reduce((sum, { data }) => sum + 2 + data.length, 0);
}
