import { type Clock, systemClock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import { checkMethods } from "../../internal/checks.ts";
import type { Link, LinkListener } from "./types.ts";

/** Frames pass without touching the event loop, so after this many the cable lets it turn. */
const FRAMES_PER_TURN = 8192;

/** Makes the two ends of a perfect cable. Closing one end closes the other. */
export function createCable({ clock = systemClock }: { clock?: Clock } = {}): [Link, Link] {
  checkMethods(clock, "clock", "schedule");
  const listeners: (LinkListener | undefined)[] = [];
  let room = FRAMES_PER_TURN;
  let cancelRefill = ignore;
  let isClosed = false;
  const refill = () => {
    room = FRAMES_PER_TURN;
    for (const listener of listeners) listener?.ready();
  };
  const end = (side: number): Link => ({
    open(listener) {
      if (isClosed) return listener.closed();
      listeners[side] = listener;
      listeners[1 - side]?.ready();
    },
    send(frame) {
      const peer = listeners[1 - side];
      if (!peer || room === 0) return isClosed;
      if (--room === 0) cancelRefill = clock.schedule(0, refill);
      peer.receive(frame);
      return true;
    },
    close() {
      isClosed = true;
      cancelRefill();
      listeners.splice(0)[1 - side]?.closed();
    },
  });
  return [end(0), end(1)];
}
