import { copy } from "../../internal/bytes.ts";
import { DatagramQueue } from "../../internal/datagram_queue.ts";
import type { Account } from "../../internal/memory.ts";
import { finishOffload } from "../../internal/offload.ts";
import type { Context } from "../_context.ts";
import { LinkClock } from "./_link_clock.ts";
import type { Link, Offload } from "./types.ts";

/** Has frames to send, and builds each only when the link has room for it. */
export interface FrameSource {
  /** Sends at most one frame, through `SendQueue.transmit`. Returns whether it did. */
  takeTurn(now: number): boolean;
}

/** Ethernet's minimum, less the check sequence. Some drivers drop shorter frames. */
const MIN_FRAME_LENGTH = 60;
/** A busy link is full most of the time, but never for this long. One that is counts as paused. */
const PAUSE_AFTER_MS = 100;

/** The sending side of a link: shares its room among sources, one frame each in turn. */
export class SendQueue {
  readonly link: Link;
  /** The time for whatever waits on the guest. It stands still while the link is paused. */
  readonly clock: LinkClock;
  readonly #context: Context;
  /** Pays for the frames that wait. */
  readonly #memory: Account;
  readonly #onFailure: (error: unknown) => void;
  /** Whose turn comes, in order. */
  readonly #sources = new Set<FrameSource>();
  /** Frames that cannot be built again later. Together they take one turn. */
  readonly #waiting: DatagramQueue<Uint8Array>;
  readonly #waitingSource: FrameSource = { takeTurn: () => this.#sendWaiting() };
  /** Where a short frame is padded during a turn. Turns never nest, so one is enough. */
  readonly #padded = new Uint8Array(MIN_FRAME_LENGTH);
  /** When the guest last sent a frame, if the link `stopsSilently`. */
  #heardAt = 0;
  #drained: { promise: Promise<void>; resolve: () => void } | undefined;
  /** The frame that the link had no room for. */
  #refused: [frame: Uint8Array, offload?: Offload] | undefined;
  #hasRoom = true;
  #isSending = false;
  #isScheduled = false;
  #isClosed = false;

  constructor(link: Link, context: Context, memory: Account, onFailure: (error: unknown) => void) {
    this.link = link;
    this.clock = new LinkClock(context.clock);
    this.#context = context;
    this.#memory = memory;
    this.#onFailure = onFailure;
    this.#waiting = new DatagramQueue({
      maxSize: context.limits.maxLinkQueueSize,
      onLimit: () => context.monitor.reportLimit("maxLinkQueueSize"),
    });
  }

  /** Gives `source` turns until it has nothing more. Waiting a microtask lets ACKs coalesce. */
  wake(source: FrameSource): void {
    if (this.#isClosed) return;
    this.#sources.add(source);
    this.#schedule();
  }

  /** Called when the link says that its guest has stopped. */
  pause(): void {
    if (this.#isClosed) return;
    this.#hasRoom = false;
    this.clock.stop(0);
  }

  /** Called when the link has room again. */
  resume(): void {
    this.#hasRoom = true;
    this.#schedule();
  }

  /** Called for each frame from the guest. */
  noteHeard(): void {
    if (this.link.stopsSilently) this.#heardAt = this.clock.now();
  }

  /** Whether the guest has said nothing for `silenceMs`, on a link where that may mean a stop. */
  mayBeStopped(silenceMs: number): boolean {
    return !!this.link.stopsSilently && this.clock.now() - this.#heardAt >= silenceMs;
  }

  /** Sends a source's frame, during its turn. */
  transmit(frame: Uint8Array, offload?: Offload): void {
    this.#offer(this.#report(pad(frame, this.#padded), offload), offload);
  }

  /** Sends one of this stack's frames now, or when there is room. */
  send(frame: Uint8Array): void {
    if (!this.#isClosed) this.forward(this.#report(pad(frame)));
  }

  /** Sends a lent frame now, or when there is room. */
  forward(frame: Uint8Array): void {
    if (this.#isClosed) return;
    frame = pad(frame);
    // A link may answer from inside `send`, and the reply to that must not recurse.
    const isLinkFree = this.#hasRoom && !this.#isSending;
    const isFirstInLine = !this.#refused && this.#waiting.length === 0;
    if (isLinkFree && isFirstInLine) return this.#offer(frame);
    this.#waiting.push(copy(frame), frame.length, this.#memory);
    this.wake(this.#waitingSource);
  }

  /** Resolves when no frame is queued: back-pressure for datagrams. */
  drained(): Promise<void> | undefined {
    if (this.#waiting.length > 0 && !this.#drained) {
      let resolve!: () => void;
      this.#drained = { promise: new Promise((settle) => resolve = settle), resolve };
    }
    return this.#drained?.promise;
  }

  close(): void {
    this.#isClosed = true;
    this.#waiting.clear();
    this.clock.start();
    this.#sources.clear();
    this.#refused = undefined;
    this.#drained?.resolve();
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    Promise.resolve().then(this.#onScheduled);
  }

  readonly #onScheduled = (): void => {
    this.#isScheduled = false;
    try {
      this.#flush();
    } catch (error) {
      this.#onFailure(error);
    }
  };

  #flush(): void {
    if (!this.#hasRoom) return;
    const refused = this.#refused;
    this.#refused = undefined;
    if (refused) this.#offer(...refused);
    if (!this.#refused) this.clock.start();
    const now = this.clock.now();
    for (const source of this.#sources) {
      if (this.#refused) break;
      this.#sources.delete(source);
      if (source.takeTurn(now) && !this.#isClosed) this.#sources.add(source);
    }
  }

  #sendWaiting(): boolean {
    const frame = this.#waiting.shift();
    if (frame) this.#offer(frame);
    else {
      this.#drained?.resolve();
      this.#drained = undefined;
    }
    return frame !== undefined;
  }

  #offer(frame: Uint8Array, offload?: Offload): void {
    if (this.#isClosed) return;
    // Cleared first, so that a `ready` from inside `send` is not lost.
    this.#hasRoom = false;
    this.#isSending = true;
    this.#context.teardown.hold();
    try {
      if (this.link.send(frame, offload) === false) {
        this.#refused = [copy(frame), offload];
        this.clock.stop(PAUSE_AFTER_MS);
      } else this.#hasRoom = true;
    } catch (error) {
      this.close();
      this.#onFailure(error);
    }
    this.#context.teardown.release();
    this.#isSending = false;
  }

  #report(frame: Uint8Array, offload?: Offload): Uint8Array {
    const { monitor } = this.#context;
    monitor.stats.framesSent++;
    monitor.stats.bytesSent += frame.length;
    if (monitor.isWatched("frame")) {
      for (const finished of finishOffload(frame, offload)) {
        monitor.emit("frame", { frame: pad(finished), direction: "out", link: this.link });
      }
    }
    return frame;
  }
}

function pad(frame: Uint8Array, into?: Uint8Array): Uint8Array {
  if (frame.length >= MIN_FRAME_LENGTH) return frame;
  const padded = into?.fill(0) ?? new Uint8Array(MIN_FRAME_LENGTH);
  padded.set(frame);
  return padded;
}
