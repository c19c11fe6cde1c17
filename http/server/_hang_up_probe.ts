import type { Clock } from "../../internal/clock.ts";
import { encodeLatin1 } from "../_syntax.ts";

const FIRST_PROBE_MS = 20;
/** A body that has been silent through a wait this long is not about to go on. */
const SILENCE_MS = 1000;

/** For each thing that may be sent next, the bytes that can go ahead without changing it. */
const SPARE_BYTES = {
  nothing: "",
  statusLine: "HTTP/1.1 ",
  // Leading zeros do not change a chunk's size.
  chunk: "00",
  plainBody: "",
};

export type NextOutput = keyof typeof SPARE_BYTES;

interface Probed {
  send(bytes: Uint8Array): void;
  /** Whether the client has taken all that was sent. */
  isDrained(): boolean;
  onHangUp(): void;
}

/**
 * Finds out whether a client that sent FIN half-closed or hung up. Only the second answers a byte
 * with a reset, so while a reply is awaited, spare bytes go out at growing intervals. With none to
 * spare, timing decides: a half-close follows the request, so a FIN that came in the middle of a
 * body which then stays silent is taken for a hang-up.
 */
export class HangUpProbe {
  readonly #clock: Clock;
  readonly #probed: Probed;
  #next: NextOutput = "nothing";
  #sentAhead = 0;
  #isSilentSinceFin = false;
  #cancelTimer?: () => void;

  constructor(clock: Clock, probed: Probed) {
    this.#clock = clock;
    this.#probed = probed;
  }

  /** Notes that output moves on, with `next` to follow. Gives how much of it is already out. */
  moveOn(next: NextOutput): number {
    const alreadySent = this.#next === "statusLine" ? this.#sentAhead : 0;
    this.#next = next;
    this.#sentAhead = 0;
    this.#isSilentSinceFin = false;
    return alreadySent;
  }

  /** Call this at the client's FIN. */
  start(): void {
    this.#isSilentSinceFin = this.#next === "plainBody";
    this.#probeAfter(FIRST_PROBE_MS);
  }

  stop(): void {
    this.#cancelTimer?.();
  }

  #probeAfter(delayMs: number): void {
    this.#cancelTimer = this.#clock.schedule(delayMs, () => {
      const seemsGone = this.#isSilentSinceFin && delayMs > SILENCE_MS && this.#probed.isDrained();
      if (seemsGone) return this.#probed.onHangUp();
      const spare = SPARE_BYTES[this.#next];
      if (this.#sentAhead < spare.length) this.#probed.send(encodeLatin1(spare[this.#sentAhead++]));
      this.#probeAfter(delayMs * 4);
    });
  }
}
