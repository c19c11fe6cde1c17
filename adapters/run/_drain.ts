// A command's `write` returns once its kernel has the data. When it exits, megabytes may still be
// there, in the TAP device's queue, or in the gateway.

import { setTimeout as sleep } from "node:timers/promises";
import type { Clock, ConnectionInfo, Gateway } from "../../stack/mod.ts";
import type { CommandLink } from "./_link.ts";
import type { SocketTable } from "./_socket_table.ts";
import { ints, tryCall } from "./_system.ts";

const POLLIN = 1;
const STEP_MS = 10;
/** For an upstream that has taken data but may not have passed it on, as `fetch` and UDP can. */
const UNANSWERED_MS = 300;

/** The command's place on the network. */
export interface Guest {
  gateway: Gateway;
  addresses: string[];
  sockets: SocketTable;
  link: CommandLink;
  /** The TAP device's descriptor, which `link` owns. */
  tap: number;
}

/** Waits for what a command sent before it exited. */
export class Drain {
  readonly #guest: Guest;
  readonly #clock: Clock;
  #isGivenUp = false;

  constructor(guest: Guest, clock: Clock) {
    this.#guest = guest;
    this.#clock = clock;
  }

  /** Resolves to whether it all left. Gives up after `lingerMs` without progress. */
  async deliver(lingerMs: number): Promise<boolean> {
    const { link, sockets } = this.#guest;
    const owed = sockets.unacknowledged();
    if (link.isClosed) return owed.size === 0;
    const inKernel = () => {
      // A process left in the background may go on sending, but that adds nothing to what is owed.
      const now = sockets.unacknowledged();
      for (const [socket, bytes] of owed) owed.set(socket, Math.min(bytes, now.get(socket) ?? 0));
      return sum([...owed.values()]);
    };
    if (owed.size > 0 && !await this.#untilNone(inKernel, lingerMs)) return false;
    await this.#untilNone(() => this.#hasQueuedFrames() ? 1 : 0, UNANSWERED_MS);
    await this.#untilNone(() => this.#connections().filter(isUnanswered).length, UNANSWERED_MS);

    // The gateway keeps each connection until its upstream has taken the last byte and the FIN.
    link.hangUp();
    const inGateway = () =>
      sum(this.#connections().map((info) => 1 + (info.bytesUndelivered ?? 0)));
    return await this.#untilNone(inGateway, lingerMs);
  }

  giveUp(): void {
    this.#isGivenUp = true;
  }

  /** Resolves to whether `count` reached 0. It may take `patienceMs` from each new low to the next. */
  async #untilNone(count: () => number, patienceMs: number): Promise<boolean> {
    let lowest = Infinity;
    let deadline = 0;
    for (let left; (left = count()) > 0; await sleep(STEP_MS)) {
      if (left < lowest) deadline = this.#clock.now() + patienceMs;
      lowest = Math.min(lowest, left);
      if (this.#isGivenUp || this.#clock.now() >= deadline) return false;
    }
    return true;
  }

  #hasQueuedFrames(): boolean {
    const { link, tap } = this.#guest;
    return !link.isClosed && tryCall("poll", ints(tap, POLLIN)[0], 1, 0) > 0;
  }

  #connections(): ConnectionInfo[] {
    const { gateway, addresses } = this.#guest;
    return gateway.connections().filter(({ remoteAddress }) =>
      addresses.includes(remoteAddress.hostname)
    );
  }
}

function isUnanswered({ bytesReceived, bytesSent, state }: ConnectionInfo): boolean {
  const isOpenOutside = state === "established" || state === "close-wait";
  return isOpenOutside && bytesReceived > 0 && bytesSent === 0;
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
