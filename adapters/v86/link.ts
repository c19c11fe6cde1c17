import { copy } from "../../internal/bytes.ts";
import { checkOptions } from "../../internal/checks.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { finishOffload } from "../../internal/offload.ts";
import type { Link, LinkListener, Offload } from "../../stack/mod.ts";
import {
  type Internals,
  isBadMoment,
  isMasked,
  readdress,
  remindGuest,
  roomFor,
} from "./_internals.ts";
import { offerOffload, offloadingCard, readOffload, takesOffload, writeFrame } from "./_virtio.ts";
import type { V86Emulator } from "./emulator.ts";

/** Options of {@linkcode v86Link}. */
export interface V86LinkOptions {
  /** The N of the emulator's `netN-send` events. 0 by default. */
  id?: number;
  /**
   * Offers checksum and segmentation offload to a virtio driver that has yet to start, which spares
   * the emulated CPU. Any other driver or card gets ordinary frames.
   */
  offload?: boolean;
  /** The source of timers. */
  clock?: Clock;
}

interface Outgoing {
  frame: Uint8Array;
  offload?: Offload;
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
/** A ring that has had no room for a large frame in this many polls may be too small for it. */
const MAX_POLLS_UNCUT = 8;

/** Plugs into a v86 emulator's network card, ne2k or virtio. The emulator need not be ready. */
export function v86Link(
  emulator: V86Emulator,
  options: V86LinkOptions = {},
): Link {
  if (!emulator?.add_listener) throw new TypeError("emulator must be a V86");
  checkOptions(options, { id: "any", offload: "boolean", clock: "any" });
  const { id = 0, offload: isOffloading = false, clock = systemClock } = options;
  if (!Number.isInteger(id) || id < 0) throw new RangeError(`id must be a whole number: got ${id}`);
  if (typeof clock?.schedule !== "function") throw new TypeError("clock must be a Clock");
  const internals = emulator as unknown as Internals;
  const receiveEvent = `net${id}-receive`;
  let listener: LinkListener | undefined;
  let isRunning = false;
  const waiting: Outgoing[] = [];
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

  /** Returns false if the frame has to wait. */
  function deliver({ frame, offload }: Outgoing): boolean {
    const room = roomFor(internals, frame.length) ?? (budget > 0 ? "now" : "later");
    if (room === "never") return true;
    const mustWait = room === "later" || (badMoments < MAX_BAD_MOMENTS && couldJam());
    // Losing frames, as a real card would, lets the connections of a dead guest time out.
    if (mustWait || !write(frame, offload)) return polls >= MAX_POLLS;
    if (polls > 1) unwatch();
    polls = badMoments = 0;
    budget--;
    return true;
  }

  function write(frame: Uint8Array, offload?: Offload): boolean {
    const card = offloadingCard(internals);
    try {
      if (card) return writeFrame(card, frame, offload);
      internals.bus.send(receiveEvent, readdress(internals, frame));
    } catch { /* v86 throws at a buffer outside the guest's memory, and the frame is lost. */ }
    return true;
  }

  /** Each frame is judged at its turn, as a reset or a restore may have changed the driver. */
  function deliverWaiting(): void {
    while (waiting.length > 0) {
      const { frame, offload } = waiting[0];
      if (offload && mustFinish(frame)) {
        waiting.splice(0, 1, ...finishOffload(frame, offload).map((frame) => ({ frame })));
      } else if (deliver(waiting[0])) waiting.shift();
      else return;
    }
  }

  function mustFinish(frame: Uint8Array): boolean {
    const card = offloadingCard(internals);
    return !card || !takesOffload(card, frame) || polls >= MAX_POLLS_UNCUT;
  }

  /** One large frame is as much as all the ordinary ones that may wait. */
  function isFull(): boolean {
    return waiting.length >= MAX_WAITING || !!waiting.at(-1)?.offload?.segmentSize;
  }

  /** A restored guest may offload though this link does not, and its frames are then finished. */
  function receive(frame: Uint8Array): void {
    const card = offloadingCard(internals);
    let offload;
    try {
      offload = card && readOffload(card, frame);
    } catch {
      return; // the guest's header does not fit its frame
    }
    if (offload && isOffloading) listener?.receive(frame, offload);
    else for (const finished of finishOffload(frame, offload)) listener?.receive(finished);
  }

  /** Returns whether there is reason to look again. */
  function look(): boolean {
    if (!isRunning) return false;
    // A restored snapshot brings its own offer, and v86 has no event for that.
    if (isOffloading) offerOffload(internals);
    deliverWaiting();
    if (owesReady && !isFull()) {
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
      receive(frame);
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
    offload: isOffloading,
    offloadIpv6: isOffloading,
    open(given) {
      const error = conflict();
      if (error) throw error;
      listener = given;
      isRunning = emulator.is_running();
      if (isOffloading) offerOffload(internals);
      for (const [event, handler] of events) internals.add_listener(event, handler);
      destroy = emulator.destroy;
      emulator.destroy = destroyAndClose;
    },
    send(frame, offload) {
      owesReady = !isRunning || isFull();
      if (owesReady) return false;
      const outgoing = { frame, offload };
      if (waiting.push(outgoing) === 1) deliverWaiting();
      if (waiting.at(-1) === outgoing) outgoing.frame = copy(frame);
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
