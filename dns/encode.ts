import { checkBytes, checkFlag, checkList, checkRange, checkUint } from "../internal/checks.ts";
import { writeIpv4, writeIpv6 } from "./_addresses.ts";
import { Flag, HEADER_SIZE, INTERNET, MAX_MESSAGE_SIZE, OPT, TYPE_CODES } from "./_wire.ts";
import { unencodable, Writer } from "./_writer.ts";
import type { DnsMessage, DnsQuestion, DnsRecord, Edns } from "./types.ts";

/** Options of {@linkcode encodeDns}. */
export interface EncodeDnsOptions {
  /**
   * The most bytes to write; 65,535 by default. Additional records that do not fit are left out.
   * If others do not, the message ends after the last that does and is marked as truncated.
   */
  maxSize?: number;
}

const OPT_HEADER_SIZE = 11;

/**
 * Writes a message, compressing its names. Missing fields are zero, false or empty. A field that
 * cannot be written is a `TypeError` or a `RangeError`.
 */
export function encodeDns(
  message: Partial<DnsMessage>,
  { maxSize = MAX_MESSAGE_SIZE }: EncodeDnsOptions = {},
): Uint8Array<ArrayBuffer> {
  const { edns, responseCode = 0, additionals = [] } = message;
  const ednsSize = edns ? sizeOf(edns) : 0;
  checkRange("maxSize", maxSize, HEADER_SIZE + ednsSize, MAX_MESSAGE_SIZE);
  checkRange("responseCode", responseCode, 0, edns ? 0xfff : 15);

  const writer = new Writer();
  writer.uint16(message.id ?? 0, "id");
  writer.offset = HEADER_SIZE;

  // RFC 6891 §7: even a truncated message keeps its OPT record.
  const limit = maxSize - ednsSize;
  let full = false;
  function section<Entry>(write: (writer: Writer, entry: Entry) => void, entries: Entry[]) {
    let count = 0;
    while (!full && count < entries.length) {
      const start = writer.offset;
      write(writer, entries[count]);
      full = writer.offset > limit;
      if (full) writer.offset = start;
      else count++;
    }
    return count;
  }
  writer.setUint16(4, section(writeQuestion, checkList(message.questions ?? [], "questions")));
  writer.setUint16(6, section(writeRecord, checkList(message.answers ?? [], "answers")));
  writer.setUint16(8, section(writeRecord, checkList(message.authorities ?? [], "authorities")));
  writer.setUint16(2, flagsOf(message) | (full ? Flag.Truncated : 0));

  // OPT goes first, as a signature must stay last. RFC 2181 §9: the rest go without setting TC.
  if (edns) writeEdns(writer, edns, responseCode);
  const required = writer.offset;
  for (const record of full ? [] : checkList(additionals, "additionals")) {
    writeRecord(writer, record);
  }
  if (writer.offset > maxSize) writer.offset = required;
  writer.setUint16(10, (edns ? 1 : 0) + (writer.offset > required ? additionals.length : 0));
  return writer.finish();
}

function flagsOf(message: Partial<DnsMessage>): number {
  return (checkFlag(message.isResponse, "isResponse") ? Flag.Response : 0) |
    checkUint(message.opcode ?? 0, "opcode", 4) << 11 |
    (checkFlag(message.authoritative, "authoritative") ? Flag.Authoritative : 0) |
    (checkFlag(message.truncated, "truncated") ? Flag.Truncated : 0) |
    (checkFlag(message.recursionDesired, "recursionDesired") ? Flag.RecursionDesired : 0) |
    (checkFlag(message.recursionAvailable, "recursionAvailable") ? Flag.RecursionAvailable : 0) |
    (checkFlag(message.authenticData, "authenticData") ? Flag.AuthenticData : 0) |
    (checkFlag(message.checkingDisabled, "checkingDisabled") ? Flag.CheckingDisabled : 0) |
    (message.responseCode ?? 0) & 15;
}

function writeQuestion(writer: Writer, question: DnsQuestion): void {
  const { type } = question;
  const code = typeof type === "number" ? type : TYPE_CODES[type];
  if (typeof code !== "number") throw unencodable("type", type);
  writer.name(question.name, "name");
  writer.uint16(code, "type");
  writer.uint16(question.class ?? INTERNET, "class");
}

function writeRecord(writer: Writer, record: DnsRecord): void {
  writeQuestion(writer, record);
  writer.uint32(record.ttl, "ttl");
  const start = writer.offset += 2;
  writeData(writer, record);
  writer.setUint16(start - 2, writer.offset - start);
}

function writeData(writer: Writer, { type, data }: DnsRecord): void {
  switch (type) {
    case "A":
      return writeIpv4(writer, data);
    case "AAAA":
      return writeIpv6(writer, data);
    case "CNAME":
    case "NS":
    case "PTR":
      return writer.name(data, "data");
    case "MX":
      writer.uint16(data.preference, "preference");
      return writer.name(data.exchange, "exchange");
    case "TXT":
      for (const string of checkList(data, "data")) {
        writer.uint8(checkBytes(string, "Each of a TXT record's data").length, "TXT data length");
        writer.bytes(string);
      }
      return;
    case "SOA":
      writer.name(data.primary, "primary");
      writer.name(data.mailbox, "mailbox");
      writer.uint32(data.serial, "serial");
      writer.uint32(data.refresh, "refresh");
      writer.uint32(data.retry, "retry");
      writer.uint32(data.expire, "expire");
      return writer.uint32(data.minimum, "minimum");
    case "SRV":
      writer.uint16(data.priority, "priority");
      writer.uint16(data.weight, "weight");
      writer.uint16(data.port, "port");
      // RFC 2782 forbids compressing the target.
      return writer.name(data.target, "target", false);
    default:
      return writer.bytes(data);
  }
}

function sizeOf(edns: Edns): number {
  let size = OPT_HEADER_SIZE;
  for (const { data } of checkList(edns.options, "options")) {
    size += 4 + checkBytes(data, "data").length;
  }
  return size;
}

function writeEdns(writer: Writer, edns: Edns, responseCode: number): void {
  writeQuestion(writer, { name: "", type: OPT, class: checkUint(edns.udpSize, "udpSize", 16) });
  writer.uint8(responseCode >> 4);
  writer.uint8(edns.version, "version");
  writer.uint16(edns.flags, "flags");
  const start = writer.offset += 2;
  for (const { code, data } of edns.options) {
    writer.uint16(code, "code");
    writer.uint16(data.length, "data length");
    writer.bytes(data);
  }
  writer.setUint16(start - 2, writer.offset - start);
}
