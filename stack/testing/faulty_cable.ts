import { copy } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import type { Link, LinkListener } from "../link/types.ts";
import { seededRandom } from "./random.ts";

/** How a cable misbehaves, alike in both directions. Chances run from 0 to 1, and default to 0. */
export interface FaultOptions {
  /** The same seed gives the same faults; 1 by default. */
  seed?: number;
  /** The source of time and timers. */
  clock?: Clock;
  /** The chance that a frame is lost. */
  drop?: number;
  /** The chance that a frame arrives twice. */
  duplicate?: number;
  /** The chance that a frame is held back, for up to 10 ms and three times `delayMs`. */
  reorder?: number;
  /** The chance that one bit of an IPv4 packet flips. ARP, having no checksum, is spared. */
  corrupt?: number;
  /** How long a frame takes. */
  delayMs?: number;
  /** Spans of time, from the cable's making, in which every frame is lost. */
  blackouts?: readonly (readonly [startMs: number, endMs: number])[];
  /** How many frames may be under way in each direction before there is no room; 4096 by default. */
  maxFrames?: number;
}

const IP_OFFSET = 14;

/** Makes the two ends of a cable that drops, duplicates, reorders, corrupts and delays frames. */
export function createFaultyCable(options: FaultOptions = {}): [Link, Link] {
  const { clock = systemClock, delayMs = 0, blackouts = [], maxFrames = 4096 } = options;
  const random = seededRandom(options.seed ?? 1);
  const happens = (chance = 0) => chance > 0 && random() < chance;
  const madeAt = clock.now();
  const listeners: (LinkListener | undefined)[] = [];

  const end = (side: number): Link => {
    const underWay = new Set<() => void>();
    const launch = (frame: Uint8Array) => {
      const isIpv4 = frame[12] === 8 && frame[13] === 0;
      if (isIpv4 && happens(options.corrupt)) {
        frame[IP_OFFSET + Math.floor(random() * (frame.length - IP_OFFSET))] ^= 1 << random() * 8;
      }
      const lateness = happens(options.reorder) ? random() * (10 + 3 * delayMs) : 0;
      const cancel = clock.schedule(delayMs + lateness, () => {
        const wasFull = underWay.size >= maxFrames;
        underWay.delete(cancel);
        listeners[1 - side]?.receive(frame);
        frame.fill(0xaa); // as a network card would reuse it
        if (wasFull) listeners[side]?.ready();
      });
      underWay.add(cancel);
    };
    return {
      open: (listener) => void (listeners[side] = listener),
      send(frame) {
        if (underWay.size >= maxFrames) return false;
        const time = clock.now() - madeAt;
        const isDark = blackouts.some(([start, end]) => time >= start && time < end);
        if (isDark || happens(options.drop)) return true;
        launch(copy(frame));
        if (happens(options.duplicate)) launch(copy(frame));
        return true;
      },
      // The other end is not told, as with a machine that vanishes.
      close() {
        listeners[side] = undefined;
        for (const cancel of underWay) cancel();
        underWay.clear();
      },
    };
  };
  return [end(0), end(1)];
}
