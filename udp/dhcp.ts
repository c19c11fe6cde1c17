import { asBytes, asView, type ByteView, concat, EMPTY, viewHeader } from "../internal/bytes.ts";
import { checkBytes, checkFlag, checkRange, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import { getUint48, setUint48 } from "../internal/uint48.ts";

/** The UDP ports of DHCP and BOOTP. */
export const DhcpPort = { Server: 67, Client: 68 } as const;

/** Values of a message's `operation`. */
export const BootpOperation = { Request: 1, Reply: 2 } as const;

/** Values of the `MessageType` option. */
export const DhcpMessageType = {
  Discover: 1,
  Offer: 2,
  Request: 3,
  Decline: 4,
  Ack: 5,
  Nak: 6,
  Release: 7,
  Inform: 8,
} as const;

/** Common option codes (RFC 2132). */
export const DhcpOption = {
  SubnetMask: 1,
  Router: 3,
  DnsServer: 6,
  HostName: 12,
  DomainName: 15,
  Mtu: 26,
  BroadcastAddress: 28,
  NtpServer: 42,
  RequestedAddress: 50,
  LeaseTime: 51,
  Overload: 52,
  MessageType: 53,
  ServerId: 54,
  ParameterList: 55,
  MaxMessageSize: 57,
  RenewalTime: 58,
  RebindingTime: 59,
  VendorClass: 60,
  ClientId: 61,
  TftpServer: 66,
  BootFile: 67,
  UserClass: 77,
  ClientArchitecture: 93,
  SearchList: 119,
} as const;

/**
 * A DHCP or BOOTP message (RFC 2131 §2) as written; what is left out is zero. Addresses are
 * numbers.
 */
export interface DhcpMessageInit {
  /** One of {@linkcode BootpOperation}. */
  operation: number;
  /** The kind of link; Ethernet by default. */
  hardwareType?: number;
  /** How many relay agents the message has passed. */
  hops?: number;
  /** The transaction id, which pairs replies with requests. */
  xid: number;
  /** Seconds since the client began. */
  seconds?: number;
  /** Whether the client can only receive broadcast replies. */
  broadcast?: boolean;
  /** `ciaddr`: the address that the client already uses. */
  clientAddress?: number;
  /** `yiaddr`: the address that the server gives. */
  yourAddress?: number;
  /** `siaddr`: the server to boot from. */
  serverAddress?: number;
  /** `giaddr`: the relay agent. */
  relayAddress?: number;
  /** `chaddr`: the client's MAC address. */
  clientMac: number;
  /** `sname`: the server's name, at most 64 bytes. */
  serverName?: Uint8Array;
  /** `file`: the file to boot, at most 128 bytes. */
  bootFile?: Uint8Array;
  /** Option data by code, with split options joined (RFC 3396). BOOTP has no `MessageType`. */
  options?: Map<number, Uint8Array>;
}

/** A DHCP or BOOTP message as read, with every field. */
export type DhcpMessage = Required<DhcpMessageInit>;

const MAC_LENGTH = 6;
const SERVER_NAME_OFFSET = 44;
const BOOT_FILE_OFFSET = 108;
const COOKIE_OFFSET = 236;
const OPTIONS_OFFSET = 240;
const MAGIC_COOKIE = 0x63825363;
const PAD = 0;
const END = 255;
/** RFC 2131 §2's size with a full options field. WatTCP rejects shorter replies. */
const MIN_LENGTH = 548;

/** Reads a DHCP or BOOTP message. */
export function decodeDhcp(input: ByteView): DhcpMessage {
  const view = viewHeader(input, "DHCP", COOKIE_OFFSET);
  const bytes = asBytes(input);
  const parts = new Map<number, Uint8Array[]>();
  if (bytes.length >= OPTIONS_OFFSET && view.getUint32(COOKIE_OFFSET) === MAGIC_COOKIE) {
    readOptions(bytes.subarray(OPTIONS_OFFSET), parts);
  }
  // RFC 2132 §9.3: options may spill into the two name fields, `file` first.
  const overload = parts.get(DhcpOption.Overload)?.[0][0] ?? 0;
  const readName = (field: Uint8Array, overloaded: number) => {
    if (!overloaded) return field.subarray(0, field.findLastIndex((byte) => byte !== 0) + 1);
    readOptions(field, parts);
    return EMPTY;
  };
  const bootFile = readName(bytes.subarray(BOOT_FILE_OFFSET, COOKIE_OFFSET), overload & 1);
  const serverName = readName(bytes.subarray(SERVER_NAME_OFFSET, BOOT_FILE_OFFSET), overload & 2);
  parts.delete(DhcpOption.Overload);
  return {
    operation: view.getUint8(0),
    hardwareType: view.getUint8(1),
    hops: view.getUint8(3),
    xid: view.getUint32(4),
    seconds: view.getUint16(8),
    broadcast: view.getUint16(10) >= 0x8000,
    clientAddress: view.getUint32(12),
    yourAddress: view.getUint32(16),
    serverAddress: view.getUint32(20),
    relayAddress: view.getUint32(24),
    clientMac: getUint48(view, 28),
    serverName,
    bootFile,
    options: new Map([...parts].map(([code, data]) => [code, data[1] ? concat(data) : data[0]])),
  };
}

function readOptions(bytes: Uint8Array, parts: Map<number, Uint8Array[]>): void {
  for (let at = 0; at < bytes.length && bytes[at] !== END;) {
    const code = bytes[at++];
    if (code === PAD) continue;
    const length = bytes[at++] ?? 0;
    if (at + length > bytes.length) throw new DecodeError("DHCP", `option ${code} length`, length);
    const earlier = parts.get(code) ?? [];
    earlier.push(bytes.subarray(at, at += length));
    parts.set(code, earlier);
  }
}

/** Writes a DHCP or BOOTP message, with the message type first and padded to 548 bytes. */
export function encodeDhcp(message: DhcpMessageInit): Uint8Array<ArrayBuffer> {
  const { serverName = EMPTY, bootFile = EMPTY } = message;
  checkRange("DHCP serverName length", checkBytes(serverName, "serverName").length, 0, 64);
  checkRange("DHCP bootFile length", checkBytes(bootFile, "bootFile").length, 0, 128);
  const options = writeOptions(message.options ?? new Map());
  const bytes = new Uint8Array(Math.max(MIN_LENGTH, OPTIONS_OFFSET + options.length));
  const view = asView(bytes);
  view.setUint8(0, checkUint(message.operation, "operation", 8));
  view.setUint8(1, checkUint(message.hardwareType ?? 1, "hardwareType", 8));
  view.setUint8(2, MAC_LENGTH);
  view.setUint8(3, checkUint(message.hops ?? 0, "hops", 8));
  view.setUint32(4, checkUint(message.xid, "xid", 32));
  view.setUint16(8, checkUint(message.seconds ?? 0, "seconds", 16));
  view.setUint16(10, checkFlag(message.broadcast, "broadcast") ? 0x8000 : 0);
  view.setUint32(12, checkUint(message.clientAddress ?? 0, "clientAddress", 32));
  view.setUint32(16, checkUint(message.yourAddress ?? 0, "yourAddress", 32));
  view.setUint32(20, checkUint(message.serverAddress ?? 0, "serverAddress", 32));
  view.setUint32(24, checkUint(message.relayAddress ?? 0, "relayAddress", 32));
  setUint48(view, 28, checkUint(message.clientMac, "clientMac", 48));
  bytes.set(serverName, SERVER_NAME_OFFSET);
  bytes.set(bootFile, BOOT_FILE_OFFSET);
  view.setUint32(COOKIE_OFFSET, MAGIC_COOKIE);
  bytes.set(options, OPTIONS_OFFSET);
  return bytes;
}

function writeOptions(options: Map<number, Uint8Array>): Uint8Array {
  if (typeof options.get !== "function") throw new TypeError("options must be a Map");
  // mTCP and Watt-32 look for the message type nowhere but in first place.
  const rank = (code: number) => code === DhcpOption.MessageType ? 0 : 1;
  const parts: Uint8Array[] = [];
  for (const [code, data] of [...options].sort(([a], [b]) => rank(a) - rank(b))) {
    checkRange("A code in DHCP options", code, PAD + 1, END - 1);
    checkBytes(data, `Data ${code} in DHCP options`);
    let at = 0;
    do {
      const part = data.subarray(at, at += 255);
      parts.push(Uint8Array.of(code, part.length), part);
    } while (at < data.length);
  }
  return concat([...parts, Uint8Array.of(END)]);
}

/** A message's type, one of `DhcpMessageType`. Plain BOOTP has none. */
export function getDhcpMessageType(message: Pick<DhcpMessage, "options">): number | undefined {
  return message.options.get(DhcpOption.MessageType)?.[0];
}

/** The first address or number of seconds in the option `code`, if it holds one. */
export function getDhcpUint32(
  message: Pick<DhcpMessage, "options">,
  code: number,
): number | undefined {
  const data = message.options.get(checkUint(code, "code", 8));
  return data && data.length >= 4 ? asView(data).getUint32(0) : undefined;
}

/** An address or a number of seconds, as an option's data. */
export function encodeDhcpUint32(value: number): Uint8Array<ArrayBuffer> {
  checkUint(value, "value", 32);
  return Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
}
