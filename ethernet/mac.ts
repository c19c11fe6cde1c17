import { checkUint } from "../internal/checks.ts";

/** A MAC address as a 48-bit number, so that it compares by value and holds no view of a frame. */
export type MacAddress = number;

/** The address of every station. */
export const BROADCAST_MAC: MacAddress = 0xffff_ffff_ffff;

/** Reads an address such as `"52:54:00:01:02:03"`. Throws a `TypeError` on anything else. */
export function parseMacAddress(text: string): MacAddress {
  if (!/^[\da-f]{1,2}([:-][\da-f]{1,2}){5}$/i.test(text)) {
    throw new TypeError(`Cannot parse MAC address: ${JSON.stringify(text)}`);
  }
  return text.split(/[:-]/).reduce((address, octet) => address * 256 + parseInt(octet, 16), 0);
}

/** Writes an address as six hexadecimal octets. */
export function formatMacAddress(address: MacAddress): string {
  return checkUint(address, "address", 48).toString(16).padStart(12, "0").replace(
    /..(?!$)/g,
    "$&:",
  );
}

/** Whether an address names a group of stations, as the broadcast address does. */
export function isMulticastMac(address: MacAddress): boolean {
  return ((address / 2 ** 40) & 1) === 1;
}
