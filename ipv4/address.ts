import { checkType } from "../internal/checks.ts";

/** An IPv4 address as an unsigned 32-bit number. */
export type Ipv4Address = number;

const DOTTED_QUAD = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?!$)|$)){4}$/;

/** Whether `text` is four decimal octets. Leading zeros, which some read as octal, are not. */
export function isIpv4Address(text: string): boolean {
  return DOTTED_QUAD.test(text);
}

/** Reads an address such as `"192.168.86.1"`. Throws a `TypeError` on any other spelling. */
export function parseIpv4Address(text: string): Ipv4Address {
  if (!isIpv4Address(text)) {
    throw new TypeError(`Cannot parse IPv4 address: ${JSON.stringify(text)}`);
  }
  return text.split(".").reduce((address, octet) => address * 256 + Number(octet), 0);
}

/** Writes an address as four decimal octets. */
export function formatIpv4Address(address: Ipv4Address): string {
  checkType(address, "address", "number");
  return `${address >>> 24}.${(address >>> 16) & 255}.${(address >>> 8) & 255}.${address & 255}`;
}
