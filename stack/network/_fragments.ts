import type { Clock } from "../../internal/clock.ts";
import type { ReassemblerOptions } from "../../internal/fragment_table.ts";
import type { LinkContext } from "../socket/_link_context.ts";

/** That of IPv4 or of IPv6. */
interface Reassembler<Packet> {
  readonly deadline: number;
  receive(fragment: Packet, now: number): Packet | undefined;
  expire(now: number): Packet[];
}

/** One link's unfinished packets, with the timer that ends their wait. */
export class Fragments<Packet> {
  readonly #reassembler: Reassembler<Packet>;
  readonly #clock: Clock;
  readonly #onTimeout: (first: Packet) => void;
  #cancelTimer: (() => void) | undefined;

  /** `onTimeout` gets the first fragment of a packet that was never finished. */
  constructor(
    { context, clock, memory }: LinkContext,
    Reassembler: new (options: ReassemblerOptions) => Reassembler<Packet>,
    onTimeout: (first: Packet) => void,
  ) {
    const { limits, monitor } = context;
    this.#clock = clock;
    this.#onTimeout = onTimeout;
    this.#reassembler = new Reassembler({
      maxPackets: limits.maxFragmentedPackets,
      memory: memory.open({ share: 1 / 2 }),
      onLimit: () => monitor.reportLimit("maxFragmentedPackets"),
    });
  }

  /** Throws a `DecodeError` on a fragment that can never be part of a sound packet. */
  receive(fragment: Packet): Packet | undefined {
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
