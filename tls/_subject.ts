import { concat } from "../internal/bytes.ts";
import { parseIpv6 } from "../internal/ipv6_text.ts";
import { isHostName, plainName } from "../internal/names.ts";
import { uint } from "./_fields.ts";

/** What a certificate is issued for. */
export interface Subject {
  /** A name or an address, in lower case, with no final dot and no brackets. */
  name: string;
  /** The 4 or 16 bytes of an address. */
  address?: Uint8Array;
}

const OCTET = /^(0|[1-9]\d?|1\d\d|2[0-4]\d|25[0-5])$/;

/** Gives `undefined` for text that is neither a host name nor an address. */
export function parseSubject(text: string): Subject | undefined {
  const name = plainName(text).replace(/^\[(.*:.*)\]$/, "$1");
  if (isHostName(name)) return { name };
  const octets = name.split(".");
  if (octets.length === 4 && octets.every((octet) => OCTET.test(octet))) {
    return { name, address: Uint8Array.from(octets, Number) };
  }
  const groups = parseIpv6(name);
  return groups && { name, address: concat(groups.map((group) => uint(2, group))) };
}
