import { copy } from "../internal/bytes.ts";
import { FragmentTable, type ReassemblerOptions } from "../internal/fragment_table.ts";
import type { Ipv4Packet } from "./packet.ts";

const MAX_PAYLOAD_LENGTH = 0xffff - 20;

/** Puts fragments back together. It reads no clock, and needs a timer only to free them sooner. */
export class Ipv4Reassembler {
  readonly #table: FragmentTable<Ipv4Packet>;

  /** Starts with nothing held. */
  constructor(options: ReassemblerOptions = {}) {
    this.#table = new FragmentTable(options, { timeoutMs: 30_000, maxLength: MAX_PAYLOAD_LENGTH });
  }

  /** When `expire` next has something to do; `Infinity` if nothing is held. */
  get deadline(): number {
    return this.#table.deadline;
  }

  /** Takes a packet or a fragment, which it copies, and returns the whole packet once it has it. */
  receive(packet: Ipv4Packet, now: number): Ipv4Packet | undefined {
    if (!packet.moreFragments && packet.fragmentOffset === 0) return packet;
    const { source, destination, protocol, id, fragmentOffset, options, payload } = packet;
    const whole = this.#table.add(`${source} ${destination} ${protocol} ${id}`, {
      packet: { ...packet, options: copy(options), payload: copy(payload) },
      start: fragmentOffset,
      end: fragmentOffset + payload.length,
      isLast: !packet.moreFragments,
      size: payload.length,
    }, now);
    if (!whole || whole.options.length + whole.payload.length > MAX_PAYLOAD_LENGTH) return;
    return { ...whole, moreFragments: false };
  }

  /**
   * Drops the packets whose time is up. Returns those of their first fragments that came, each of
   * which is owed an ICMP Time Exceeded (RFC 1122 §3.3.2).
   */
  expire(now: number): Ipv4Packet[] {
    return this.#table.expire(now);
  }
}
