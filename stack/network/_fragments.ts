import { asView } from "../../internal/bytes.ts";
import type { Clock } from "../../internal/clock.ts";
import { DecodeError } from "../../internal/errors.ts";
import { IpProtocol, type Ipv4Packet, Ipv4Reassembler } from "../../ipv4/mod.ts";
import type { LinkContext } from "../socket/_link_context.ts";

const UDP_HEADER_LENGTH = 8;

/** One link's unfinished packets, with the timer that ends their wait. */
export class Fragments {
  readonly #reassembler: Ipv4Reassembler;
  readonly #clock: Clock;
  readonly #onTimeout: (first: Ipv4Packet) => void;
  #cancelTimer: (() => void) | undefined;

  /** `onTimeout` gets the first fragment of a packet that was never finished. */
  constructor(
    { context, clock, memory }: LinkContext,
    onTimeout: (first: Ipv4Packet) => void,
  ) {
    const { limits, monitor } = context;
    this.#clock = clock;
    this.#onTimeout = onTimeout;
    this.#reassembler = new Ipv4Reassembler({
      maxPackets: limits.maxFragmentedPackets,
      memory: memory.open({ share: 1 / 2 }),
      onLimit: () => monitor.reportLimit("maxFragmentedPackets"),
    });
  }

  /** Throws a `DecodeError` on a fragment that can never be part of a sound packet. */
  receive(fragment: Ipv4Packet): Ipv4Packet | undefined {
    checkUdpHeader(fragment);
    const whole = this.#reassembler.receive(fragment, this.#clock.now());
    this.#arm();
    return whole;
  }

  clear(): void {
    this.#reassembler.expire(Infinity);
    this.#arm();
  }

  /** The deadline only moves later, so a timer that is set can stay. */
  #arm(): void {
    const { deadline } = this.#reassembler;
    if (deadline === Infinity) {
      this.#cancelTimer?.();
      this.#cancelTimer = undefined;
      return;
    }
    this.#cancelTimer ??= this.#clock.schedule(deadline - this.#clock.now(), () => {
      this.#cancelTimer = undefined;
      for (const first of this.#reassembler.expire(this.#clock.now())) this.#onTimeout(first);
      this.#arm();
    });
  }
}

/** A datagram that is already known to be malformed is not worth holding. */
function checkUdpHeader({ protocol, fragmentOffset, payload }: Ipv4Packet): void {
  const hasHeader = fragmentOffset === 0 && payload.length >= UDP_HEADER_LENGTH;
  if (protocol !== IpProtocol.Udp || !hasHeader) return;
  const length = asView(payload).getUint16(4);
  if (length < UDP_HEADER_LENGTH) throw new DecodeError("UDP", "length", length);
}
