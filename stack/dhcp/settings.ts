// What DHCP can tell a guest besides its address. A gateway does not import this file.

import { parseMacAddress } from "../../ethernet/mod.ts";
import { asView } from "../../internal/bytes.ts";
import {
  checkList,
  checkObject,
  checkOptions,
  checkText,
  parseField,
} from "../../internal/checks.ts";
import { isHostName, plainName } from "../../internal/names.ts";
import { formatIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import { type DhcpMessage, DhcpOption } from "../../udp/mod.ts";
import type { BootFiles, DhcpSettings, DhcpSettingsInit } from "./types.ts";

/** The `file` field, less its final zero. */
const MAX_BOOT_FILE_SIZE = 127;
/** What one option holds. Few clients join a longer one (RFC 3396). */
const MAX_SEARCH_LIST_SIZE = 255;
const FIRMWARE_KINDS = ["bios", "uefi", "http", "ipxe"];
const BIOS_ARCHITECTURE = 0;
/** How UEFI's HTTP boot begins its vendor class, and must be answered (UEFI 2.10 §24.7). */
const HTTP_CLIENT = "HTTPClient";
/** RFC 1035 §4.1.4. */
const POINTER = 0xc0;

const encodeText = (text: string) => new TextEncoder().encode(text);

/** Makes a gateway's `dhcp` option: a domain, a search list, fixed leases and a file to boot. */
export function dhcpSettings(init: DhcpSettingsInit): DhcpSettings {
  checkOptions(checkObject(init, "init"), {
    domain: "string",
    searchList: "any",
    fixedLeases: "object",
    bootFile: "any",
    bootServer: "string",
  });
  const { domain, searchList = [], fixedLeases = {}, bootFile = {} } = init;
  const domainData = domain === undefined ? undefined : encodeText(parseDomain(domain, "domain"));
  const searchData = encodeSearchList(searchList);
  const bootFiles = parseBootFiles(bootFile);
  const bootServer = init.bootServer === undefined
    ? undefined
    : parseField(init.bootServer, "bootServer", parseIpv4Address);
  return {
    fixedLeases: parseFixedLeases(fixedLeases),
    amend(reply, request) {
      const file = chooseBootFile(bootFiles, request);
      if (file) addBootFile(reply, file, bootServer ?? reply.serverAddress);
      if (domainData) reply.options.set(DhcpOption.DomainName, domainData);
      if (searchData.length > 0) reply.options.set(DhcpOption.SearchList, searchData);
    },
  };
}

function parseDomain(text: string, field: string): string {
  const name = plainName(checkText(text, field));
  if (isHostName(name)) return name;
  throw new TypeError(`${field}: ${JSON.stringify(text)} is not a domain name`);
}

/** Names as DNS writes them, each ending in a pointer if its suffix came before (RFC 3397 §2). */
function encodeSearchList(names: readonly string[]): Uint8Array {
  const bytes: number[] = [];
  const offsets = new Map<string, number>();
  const write = (labels: string[]): void => {
    const suffix = labels.join(".");
    const earlier = offsets.get(suffix);
    if (labels.length === 0) return void bytes.push(0);
    if (earlier !== undefined) return void bytes.push(POINTER, earlier);
    offsets.set(suffix, bytes.length);
    bytes.push(labels[0].length, ...encodeText(labels[0]));
    write(labels.slice(1));
  };
  for (const name of checkList(names, "searchList")) {
    write(parseDomain(name, "searchList").split("."));
  }
  if (bytes.length <= MAX_SEARCH_LIST_SIZE) return Uint8Array.from(bytes);
  throw new RangeError(`searchList must fit in ${MAX_SEARCH_LIST_SIZE} bytes: got ${bytes.length}`);
}

function parseFixedLeases(table: Record<string, string>): Map<number, number> {
  const leases = new Map<number, number>();
  const addresses = new Set<number>();
  for (const [macText, addressText] of entriesOf(table, "fixedLeases")) {
    const mac = parseField(macText, "fixedLeases", parseMacAddress);
    const address = parseField(addressText, "fixedLeases", parseIpv4Address);
    if (leases.has(mac)) throw new TypeError(`fixedLeases: ${macText} is given twice`);
    if (addresses.has(address)) throw new TypeError(`fixedLeases: ${addressText} is given twice`);
    leases.set(mac, address);
    addresses.add(address);
  }
  return leases;
}

function parseBootFiles(given: string | BootFiles): BootFiles {
  const files = typeof given === "string" ? { bios: given, uefi: given } : given;
  for (const [kind, file] of entriesOf(files, "bootFile")) {
    if (!FIRMWARE_KINDS.includes(kind) && !/^\d+$/.test(kind)) {
      throw new TypeError(`bootFile: ${kind} is not ${FIRMWARE_KINDS.join(", ")} or a number`);
    }
    if (file === undefined) continue;
    const { length } = encodeText(checkText(file, "bootFile"));
    if (length === 0 || length > MAX_BOOT_FILE_SIZE || file.includes("\0")) {
      throw new RangeError(`bootFile must be 1 to ${MAX_BOOT_FILE_SIZE} bytes, none of them zero`);
    }
  }
  return { ...files };
}

/** A `Map` or an array would pass for an empty or a numbered table. */
function entriesOf(table: object, field: string): [key: string, value: string][] {
  if (Symbol.iterator in checkObject(table, field)) {
    throw new TypeError(`${field} must be a plain object`);
  }
  return Object.entries(table);
}

function chooseBootFile(files: BootFiles, { options }: DhcpMessage): string | undefined {
  const textOf = (code: number) => new TextDecoder().decode(options.get(code));
  if (files.ipxe && textOf(DhcpOption.UserClass).endsWith("iPXE")) return files.ipxe;

  // RFC 4578 §2.1.
  const data = options.get(DhcpOption.ClientArchitecture);
  const architecture = data && data.length >= 2 ? asView(data).getUint16(0) : BIOS_ARCHITECTURE;
  if (files[architecture]) return files[architecture];
  if (textOf(DhcpOption.VendorClass).startsWith(HTTP_CLIENT)) return files.http ?? files.uefi;
  return architecture === BIOS_ARCHITECTURE ? files.bios : files.uefi;
}

/** Some firmware reads the header's fields, and some the options. */
function addBootFile(reply: DhcpMessage, file: string, server: number): void {
  reply.serverAddress = server;
  reply.bootFile = encodeText(file);
  if (/^https?:\/\//i.test(file)) {
    reply.options.set(DhcpOption.VendorClass, encodeText(HTTP_CLIENT));
  }
  reply.options.set(DhcpOption.TftpServer, encodeText(formatIpv4Address(server)));
  reply.options.set(DhcpOption.BootFile, reply.bootFile);
}
