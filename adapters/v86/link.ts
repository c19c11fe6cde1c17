import { copy } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import { type Internals, isBadMoment, isMasked, remindGuest, roomFor } from "./_internals.ts";
import type { V86Emulator } from "./emulator.ts";

/** Options of {@linkcode v86Link}. */
export interface V86LinkOptions {
  /** The N of the emulator's `netN-send` events. 0 by default. */
  id?: number;
  /** The source of timers. */
  clock?: Clock;
}

/** Frames kept ready to refill the ring in the middle of the guest's time slice. */
const MAX_WAITING = 32;
/** Where the ring cannot be read: half of an NE2000's ring, then time for the guest to read it. */
const BLIND_FRAMES = 4;
const BLIND_PAUSE_MS = 4;
/** A running guest that reads nothing for this many polls, some 16 s, has crashed or gone down. */
const MAX_POLLS = 128;
/** A guest whose interrupts stay off for this many polls reads its card without them. */
const MAX_BAD_MOMENTS = 8;

/** Plugs into a v86 emulator's network card, ne2k or virtio. The emulator need not be ready. */
export function v86Link(
  emulator: V86Emulator,
  { id = 0, clock = systemClock }: V86LinkOptions = {},
): Link {
  if (!emulator?.add_listener) throw new TypeError("emulator must be a V86");
  if (!Number.isInteger(id) || id < 0) throw new RangeError(`id must be a whole number: got ${id}`);
  if (typeof clock?.schedule !== "function") throw new TypeError("clock must be a Clock");
  const internals = emulator as unknown as Internals;
  const receiveEvent = `net${id}-receive`;
  let listener: LinkListener | undefined;
  let isRunning = false;
  const waiting: Uint8Array[] = [];
  let owesReady = false;
  let budget = BLIND_FRAMES;
  /** Polls since the card last took a frame, or had none to read. */
  let polls = 0;
  /** Polls in a row that came at a bad moment. */
  let badMoments = 0;
  /** Whether the driver masks its card to send, as Linux's does. Unknown until it sends. */
  let driverMasks: boolean | undefined;
  let cancelPoll: (() => void) | undefined;
  let destroy: V86Emulator["destroy"];

  /** A driver that leaves its card unmasked cannot jam, and DOS seldom has a good moment. */
  function couldJam(): boolean {
    return driverMasks !== false && isBadMoment(internals);
  }

  function room(length: number) {
    let room = roomFor(internals, length) ?? (budget > 0 ? "now" : "later");
    if (room === "now" && badMoments < MAX_BAD_MOMENTS && couldJam()) room = "later";
    // Losing frames, as a real card would, lets the connections of a dead guest time out.
    return room === "later" && polls >= MAX_POLLS ? "never" : room;
  }

  /** Returns false if the frame has to wait. */
  function deliver(frame: Uint8Array): boolean {
    const when = room(frame.length);
    if (when === "now") {
      if (polls > 1) unwatch();
      polls = badMoments = 0;
      budget--;
      internals.bus.send(receiveEvent, frame);
    }
    return when !== "later";
  }

  /** Returns whether there is reason to look again. */
  function look(): boolean {
    if (!isRunning) return false;
    while (waiting.length > 0 && deliver(waiting[0])) waiting.shift();
    if (owesReady && waiting.length < MAX_WAITING) {
      owesReady = false;
      listener?.ready();
    }
    const isBusy = remindGuest(internals, !couldJam()) || waiting.length > 0;
    if (!isBusy) polls = badMoments = 0;
    return isBusy;
  }

  function watch(): void {
    if (cancelPoll || !listener || !isRunning || polls >= MAX_POLLS) return;
    const isBlind = roomFor(internals, 0) === undefined;
    cancelPoll = clock.schedule(isBlind ? BLIND_PAUSE_MS : 1 + polls * 2, () => {
      cancelPoll = undefined;
      budget = BLIND_FRAMES;
      polls++;
      badMoments = couldJam() ? badMoments + 1 : 0;
      if (look()) watch();
    });
  }

  function unwatch(): void {
    cancelPoll?.();
    cancelPoll = undefined;
    polls = 0;
  }

  function conflict(): TypeError | undefined {
    if (!internals.network_adapter) return;
    return new TypeError("v86 has its own network backend: remove relay_url from its options");
  }

  const events = Object.entries({
    [`net${id}-send`](frame: Uint8Array) {
      driverMasks ||= isMasked(internals);
      listener?.receive(frame);
      // A guest mostly answers just after emptying its ring, so transfers never wait for a poll.
      if (look()) watch();
    },
    "emulator-started"() {
      const error = conflict();
      if (error) return listener?.closed(error);
      isRunning = true;
      budget = BLIND_FRAMES;
      if (look()) watch();
    },
    "emulator-stopped"() {
      isRunning = false;
      unwatch();
      owesReady = true;
      listener?.paused?.();
    },
  });

  async function destroyAndClose(): Promise<void> {
    listener?.closed();
    await destroy?.call(emulator);
  }

  return {
    open(given) {
      const error = conflict();
      if (error) throw error;
      listener = given;
      isRunning = emulator.is_running();
      for (const [event, handler] of events) internals.add_listener(event, handler);
      destroy = emulator.destroy;
      emulator.destroy = destroyAndClose;
    },
    send(frame) {
      owesReady = !isRunning || waiting.length >= MAX_WAITING;
      if (owesReady) return false;
      if (waiting.length > 0 || !deliver(frame)) waiting.push(copy(frame));
      watch();
      return true;
    },
    close() {
      listener = undefined;
      isRunning = false;
      waiting.length = 0;
      unwatch();
      for (const [event, handler] of events) internals.remove_listener(event, handler);
      if (emulator.destroy === destroyAndClose) emulator.destroy = destroy;
    },
  };
}
