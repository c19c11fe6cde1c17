// Each option is a kind, a length in units of 8 bytes, and data. Offsets here count from the kind.

import { asView, concat } from "../internal/bytes.ts";
import {
  checkBytes,
  checkFlag,
  checkList,
  checkObject,
  checkRange,
  checkText,
  checkUint,
} from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import type { HeaderOption } from "../internal/options.ts";
import { checkUint128, getUint128, setUint128 } from "../internal/uint128.ts";
import { getUint48, setUint48 } from "../internal/uint48.ts";
import type { DiscoveryOptions, PrefixInformation } from "./discovery_types.ts";

type Entry<List extends keyof DiscoveryOptions> = Extract<DiscoveryOptions[List], object[]>[number];

const Kind = {
  SourceMac: 1,
  TargetMac: 2,
  Prefix: 3,
  Mtu: 5,
  Route: 24,
  DnsServers: 25,
  SearchList: 31,
  Nat64Prefix: 38,
} as const;
const ON_LINK = 0x80;
const AUTONOMOUS = 0x40;
/** By their code (RFC 8781 §4). */
const NAT64_PREFIX_LENGTHS = [96, 64, 56, 48, 40, 32];
const LABEL = /^[\w-]{1,63}$/;

/** RFC 4191 §2.1: two bits, signed. The reserved value reads as medium. */
export function readPreference(flags: number): number {
  return [0, 1, 0, -1][flags >> 3 & 3];
}

export function writePreference(preference = 0): number {
  return (checkRange("preference", preference, -1, 1) & 3) << 3;
}

export function readOptions(bytes: Uint8Array): DiscoveryOptions {
  const options: DiscoveryOptions = {};
  for (let at = 0, length; at < bytes.length; at += length) {
    length = (bytes[at + 1] ?? 0) * 8;
    if (length === 0 || at + length > bytes.length) {
      throw new DecodeError("neighbour discovery", "option length", length);
    }
    const option = bytes.subarray(at, at + length);
    if (readKnownOption(option, options)) continue;
    (options.unknown ??= []).push({ kind: option[0], data: option.subarray(2) });
  }
  return options;
}

/** Adds `option` to `options`, unless it is of another kind or malformed. */
function readKnownOption(option: Uint8Array, options: DiscoveryOptions): boolean {
  const view = asView(option);
  const { 0: kind, length: size } = option;
  const lifetime = view.getUint32(4);
  if (kind === Kind.SourceMac && size === 8) options.sourceMac = getUint48(view, 2);
  else if (kind === Kind.TargetMac && size === 8) options.targetMac = getUint48(view, 2);
  else if (kind === Kind.Mtu && size === 8) options.mtu = view.getUint32(4);
  else if (kind === Kind.Prefix && size === 32 && option[2] <= 128) {
    (options.prefixes ??= []).push({
      prefix: getUint128(view, 16),
      length: option[2],
      onLink: (option[3] & ON_LINK) !== 0,
      autonomous: (option[3] & AUTONOMOUS) !== 0,
      validLifetime: lifetime,
      preferredLifetime: view.getUint32(8),
    });
  } else if (kind === Kind.Route && size <= 24 && option[2] <= (size - 8) * 8) {
    const [prefix, preference] = [readPrefix(option.subarray(8)), readPreference(option[3])];
    (options.routes ??= []).push({ prefix, length: option[2], preference, lifetime });
  } else if (kind === Kind.DnsServers && size % 16 === 8) {
    const addresses = [];
    for (let at = 8; at < size; at += 16) addresses.push(getUint128(view, at));
    (options.dnsServers ??= []).push({ addresses, lifetime });
  } else if (kind === Kind.SearchList) {
    const domains = readDomains(option.subarray(8));
    if (!domains) return false;
    (options.searchLists ??= []).push({ domains, lifetime });
  } else if (kind === Kind.Nat64Prefix && size === 16 && (option[3] & 7) in NAT64_PREFIX_LENGTHS) {
    (options.nat64Prefixes ??= []).push({
      prefix: readPrefix(option.subarray(4)),
      length: NAT64_PREFIX_LENGTHS[option[3] & 7],
      lifetime: view.getUint16(2) & ~7,
    });
  } else return false;
  return true;
}

/** An address of which only the first bytes were sent. */
function readPrefix(bytes: Uint8Array): bigint {
  const whole = new Uint8Array(16);
  whole.set(bytes);
  return getUint128(asView(whole), 0);
}

/** Names as DNS writes them, with no compression, and then zeros. */
function readDomains(bytes: Uint8Array): string[] | undefined {
  const domains: string[] = [];
  for (let at = 0; bytes[at] > 0; at++) {
    const labels: string[] = [];
    for (let length; (length = bytes[at]) !== 0; at += 1 + length) {
      const label = String.fromCharCode(...bytes.subarray(at + 1, at + 1 + length));
      if (!LABEL.test(label)) return;
      labels.push(label);
    }
    domains.push(labels.join("."));
  }
  return domains;
}

export function writeOptions(options: DiscoveryOptions): Uint8Array {
  const { sourceMac, targetMac, mtu } = checkObject(options, "options");
  const parts: Uint8Array[] = [];
  if (sourceMac !== undefined) parts.push(writeMac(Kind.SourceMac, sourceMac, "sourceMac"));
  if (targetMac !== undefined) parts.push(writeMac(Kind.TargetMac, targetMac, "targetMac"));
  if (mtu !== undefined) {
    parts.push(build(Kind.Mtu, 8, (view) => view.setUint32(4, checkUint(mtu, "mtu", 32))));
  }
  return concat([
    ...parts,
    ...checkList(options.prefixes ?? [], "prefixes").map(writePrefix),
    ...checkList(options.routes ?? [], "routes").map(writeRoute),
    ...checkList(options.dnsServers ?? [], "dnsServers").map(writeDnsServers),
    ...checkList(options.searchLists ?? [], "searchLists").map(writeSearchList),
    ...checkList(options.nat64Prefixes ?? [], "nat64Prefixes").map(writeNat64Prefix),
    ...checkList(options.unknown ?? [], "unknown").map(writeUnknown),
  ]);
}

/** An option of at least `size` bytes, padded with zeros. */
function build(
  kind: number,
  size: number,
  fill: (view: DataView, bytes: Uint8Array) => void,
): Uint8Array {
  const units = Math.ceil(checkRange(`The size of option ${kind}`, size, 0, 0xff * 8) / 8);
  const bytes = new Uint8Array(units * 8);
  bytes.set([kind, units]);
  fill(asView(bytes), bytes);
  return bytes;
}

function writeMac(kind: number, mac: number, name: string): Uint8Array {
  return build(kind, 8, (view) => setUint48(view, 2, checkUint(mac, name, 48)));
}

function writePrefix(information: PrefixInformation): Uint8Array {
  const { prefix, length, onLink, autonomous, validLifetime, preferredLifetime } = information;
  const flags = (checkFlag(onLink, "onLink") ? ON_LINK : 0) |
    (checkFlag(autonomous, "autonomous") ? AUTONOMOUS : 0);
  return build(Kind.Prefix, 32, (view) => {
    view.setUint8(2, checkRange("length", length, 0, 128));
    view.setUint8(3, flags);
    view.setUint32(4, checkUint(validLifetime, "validLifetime", 32));
    view.setUint32(8, checkUint(preferredLifetime, "preferredLifetime", 32));
    setUint128(view, 16, checkUint128(prefix, "prefix"));
  });
}

function writeRoute({ prefix, length, preference, lifetime }: Entry<"routes">): Uint8Array {
  return build(Kind.Route, 24, (view) => {
    view.setUint8(2, checkRange("length", length, 0, 128));
    view.setUint8(3, writePreference(preference));
    view.setUint32(4, checkUint(lifetime, "lifetime", 32));
    setUint128(view, 8, checkUint128(prefix, "prefix"));
  });
}

function writeDnsServers({ addresses, lifetime }: Entry<"dnsServers">): Uint8Array {
  return build(Kind.DnsServers, 8 + 16 * checkList(addresses, "addresses").length, (view) => {
    view.setUint32(4, checkUint(lifetime, "lifetime", 32));
    addresses.forEach((address, index) =>
      setUint128(view, 8 + 16 * index, checkUint128(address, "addresses"))
    );
  });
}

function writeSearchList({ domains, lifetime }: Entry<"searchLists">): Uint8Array {
  const names = checkList(domains, "domains").flatMap((domain) => {
    const labels = checkText(domain, "domains").split(".");
    if (!labels.every((label) => LABEL.test(label))) {
      throw new TypeError(`domains: ${JSON.stringify(domain)} is not a domain name`);
    }
    return [...labels.flatMap((label) => [label.length, ...new TextEncoder().encode(label)]), 0];
  });
  return build(Kind.SearchList, 8 + names.length, (view, bytes) => {
    view.setUint32(4, checkUint(lifetime, "lifetime", 32));
    bytes.set(names, 8);
  });
}

function writeNat64Prefix({ prefix, length, lifetime }: Entry<"nat64Prefixes">): Uint8Array {
  const code = NAT64_PREFIX_LENGTHS.indexOf(length);
  if (code < 0) throw new RangeError(`length must be one of ${NAT64_PREFIX_LENGTHS.join(", ")}`);
  return build(Kind.Nat64Prefix, 16, (view) => {
    view.setUint16(2, (checkRange("lifetime", lifetime, 0, 0xfff8) + 7) & ~7 | code);
    view.setBigUint64(4, checkUint128(prefix, "prefix") >> 64n);
    view.setUint32(12, Number(prefix >> 32n & 0xffff_ffffn));
  });
}

function writeUnknown({ kind, data }: HeaderOption): Uint8Array {
  const size = 2 + checkBytes(data, "An option's data").length;
  return build(checkUint(kind, "An option's kind", 8), size, (_, bytes) => bytes.set(data, 2));
}
