import { concat, copy } from "../internal/bytes.ts";
import { checkBytes, checkRange, checkType, checkUint } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import { FragmentTable, type ReassemblerOptions } from "../internal/fragment_table.ts";
import {
  FRAGMENT_HEADER_LENGTH,
  HEADER_LENGTH,
  lengthOf,
  readChain,
  writeChain,
} from "./_headers.ts";
import { type Ipv6Packet, type Ipv6PacketInit, NextHeader } from "./types.ts";

/** Every link carries a packet of this size whole (RFC 8200 §5). */
export const IPV6_MIN_MTU = 1280;
const MAX_PAYLOAD_LENGTH = 0xffff;

/** Options of {@linkcode fragmentIpv6}. */
export interface FragmentIpv6Options {
  /** The fragments' identification; random by default (RFC 7739 §5.2). */
  id?: number;
}

/** Cuts a packet into fragments of at most `mtu` bytes. One that fits is returned as it is. */
export function fragmentIpv6(
  packet: Ipv6PacketInit,
  mtu: number,
  options?: FragmentIpv6Options,
): Ipv6PacketInit[] {
  const { extensionHeaders = [], protocol, payload } = packet;
  const length = writeChain(packet).bytes.length + checkBytes(payload, "payload").length;
  if (HEADER_LENGTH + length <= checkType(mtu, "mtu", "number")) return [packet];
  checkRange("mtu", mtu, IPV6_MIN_MTU, Infinity);
  checkRange("payload length", length, 0, MAX_PAYLOAD_LENGTH);
  if (packet.fragment) throw new RangeError(`Cannot cut a fragment again to fit in ${mtu} bytes`);

  // RFC 8200 §4.5: each fragment repeats the headers that routers read, and the rest are cut up.
  const repeatedCount = 1 +
    extensionHeaders.findLastIndex(({ type }) =>
      type === NextHeader.HopByHop || type === NextHeader.Routing
    );
  const repeated = extensionHeaders.slice(0, repeatedCount);
  const rest = writeChain({ extensionHeaders: extensionHeaders.slice(repeatedCount), protocol });
  const data = rest.bytes.length > 0 ? concat([rest.bytes, payload]) : payload;
  const room = (mtu - HEADER_LENGTH - lengthOf(repeated) - FRAGMENT_HEADER_LENGTH) & ~7;
  if (room <= rest.bytes.length) {
    throw new RangeError(`Cannot fit a packet's extensionHeaders in ${mtu} bytes`);
  }
  const id = checkUint(options?.id ?? crypto.getRandomValues(new Uint32Array(1))[0], "id", 32);
  const fragments: Ipv6PacketInit[] = [];
  for (let offset = 0; offset < data.length; offset += room) {
    fragments.push({
      ...packet,
      extensionHeaders: repeated,
      fragment: { id, offset, more: offset + room < data.length },
      protocol: rest.type,
      payload: data.subarray(offset, offset + room),
    });
  }
  return fragments;
}

/** Puts fragments back together. It reads no clock, and needs a timer only to free them sooner. */
export class Ipv6Reassembler {
  readonly #table: FragmentTable<Ipv6Packet>;

  /** Starts with nothing held. */
  constructor(options: ReassemblerOptions = {}) {
    this.#table = new FragmentTable(options, { timeoutMs: 60_000, maxLength: MAX_PAYLOAD_LENGTH });
  }

  /** When `expire` next has something to do; `Infinity` if nothing is held. */
  get deadline(): number {
    return this.#table.deadline;
  }

  /**
   * Takes a packet or a fragment, which it copies, and returns the whole packet once it has it.
   * Throws a `DecodeError` if the fragment, or the packet that it completes, is malformed.
   */
  receive(packet: Ipv6Packet, now: number): Ipv6Packet | undefined {
    const { source, destination, extensionHeaders, fragment, payload } = packet;
    if (!fragment) return packet;
    const { id, offset, more } = fragment;
    // RFC 6946 §4: a fragment that is a whole packet has nothing to do with others of its id.
    if (offset === 0 && !more) return withoutFragmentHeader(packet);
    const end = offset + payload.length;
    if ((more && end % 8 !== 0) || end > MAX_PAYLOAD_LENGTH) {
      throw new DecodeError("IPv6", "fragment length", payload.length);
    }
    const whole = this.#table.add(`${source} ${destination} ${id}`, {
      packet: {
        ...packet,
        extensionHeaders: extensionHeaders.map(({ type, data }) => ({ type, data: copy(data) })),
        payload: copy(payload),
      },
      start: offset,
      end,
      isLast: !more,
      size: lengthOf(extensionHeaders) + payload.length,
    }, now);
    return whole && withoutFragmentHeader(whole);
  }

  /**
   * Drops the packets whose time is up. Returns those of their first fragments that came, each of
   * which is owed an ICMPv6 Time Exceeded (RFC 8200 §4.5).
   */
  expire(now: number): Ipv6Packet[] {
    return this.#table.expire(now);
  }
}

/** Reads on through the headers that followed the Fragment header. */
function withoutFragmentHeader({ fragment: _, ...packet }: Ipv6Packet): Ipv6Packet {
  const length = lengthOf(packet.extensionHeaders) + packet.payload.length;
  if (length > MAX_PAYLOAD_LENGTH) throw new DecodeError("IPv6", "payload length", length);
  if (packet.protocol === NextHeader.HopByHop) {
    const place = packet.extensionHeaders.length + 2;
    throw new DecodeError("IPv6", "place of the Hop-by-Hop header", place);
  }
  const chain = readChain(packet.protocol, packet.payload, packet.extensionHeaders);
  if (chain.fragment) throw new DecodeError("IPv6", "count of Fragment headers", 2);
  return { ...packet, ...chain };
}
