import { copy } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkClock, checkMethods, checkOptions, checkRange } from "../../internal/checks.ts";
import { DecodeError } from "../../internal/errors.ts";
import type { LinkListener } from "../../stack/mod.ts";
import type { PausableLink } from "./join.ts";

/** The part of a `MessagePort`, a `Worker` or a worker's `self` that a link needs. */
export interface LinkPort {
  /** Sends a message. */
  postMessage(message: unknown): void;
  /** Listens for messages, and for the peer's closing where the runtime tells of it. */
  addEventListener(type: string, listener: (event: Event) => void): void;
  /** Undoes `addEventListener`. */
  removeEventListener(type: string, listener: (event: Event) => void): void;
  /** Starts a `MessagePort`. */
  start?(): void;
  /** Closes a `MessagePort`. It is not called on anything else. */
  close?(): void;
}

/** Options of {@linkcode messagePortLink}. */
export interface MessagePortLinkOptions {
  /** How many frames the peer may send ahead of what this end has delivered. 64 by default. */
  maxFrames?: number;
  /** The source of time. */
  clock?: Clock;
}

/** Counts are totals, so a message that came before anyone listened can simply be repeated. */
interface Message {
  guestwire: "frames" | "last frames";
  frames: Uint8Array[];
  /** How many frames the sender has delivered, and how many more it will hold. */
  delivered: number;
  maxFrames: number;
}

/** A peer that delivers nothing for this long is paused, and no room keeps TCP from timing out. */
const STALL_MS = 500;

/**
 * Makes a link whose other end is another `messagePortLink`. The two may be attached in any order,
 * and other messages on the port are left alone.
 */
export function messagePortLink(
  port: LinkPort,
  options: MessagePortLinkOptions = {},
): PausableLink {
  checkOptions(options, { maxFrames: "any", clock: "any" });
  const { maxFrames = 64, clock = systemClock } = options;
  checkRange("maxFrames", maxFrames, 1, 2 ** 31);
  checkMethods(port, "port", "postMessage", "addEventListener", "removeEventListener");
  checkClock(clock);
  const inbox: Uint8Array[] = [];
  const outbox: Uint8Array[] = [];
  const peer = { delivered: 0, maxFrames: 0 };
  let listener: LinkListener | undefined;
  let sent = 0;
  let delivered = 0;
  let progressAt = 0;
  let isRefusing = false;
  let isPaused = false;
  let isPostDue = false;

  function post(guestwire: Message["guestwire"]): void {
    const message: Message = { guestwire, frames: outbox.splice(0), delivered, maxFrames };
    try {
      port.postMessage(message);
    } catch (error) {
      listener?.closed(error);
    }
  }

  /** One message carries all the frames and credit of a turn. */
  function postSoon(): void {
    if (isPostDue) return;
    isPostDue = true;
    queueMicrotask(() => {
      isPostDue = false;
      if (listener) post("frames");
    });
  }

  function hasRoom(): boolean {
    const inFlight = sent - peer.delivered;
    return inFlight < peer.maxFrames && (inFlight === 0 || clock.now() - progressAt < STALL_MS);
  }

  function deliver(): void {
    while (listener && !isPaused && inbox.length > 0) {
      delivered++;
      listener.receive(inbox.shift()!);
      postSoon();
    }
  }

  function onMessage(event: Event): void {
    const message: Message | undefined = (event as MessageEvent).data;
    if (!message?.guestwire) return;
    if (!isValid(message) || inbox.length + message.frames.length > maxFrames) {
      return listener?.closed(new DecodeError("link message", "frames", "malformed or too many"));
    }
    if (peer.maxFrames === 0) postSoon();
    if (message.delivered > peer.delivered) progressAt = clock.now();
    peer.delivered = message.delivered;
    peer.maxFrames = message.maxFrames;
    for (const frame of message.frames) inbox.push(frame);
    deliver();
    if (message.guestwire === "last frames") return onClose();
    if (!isRefusing || !hasRoom()) return;
    isRefusing = false;
    listener?.ready();
  }

  function onClose(): void {
    listener?.closed();
  }

  return {
    open(given) {
      listener = given;
      port.addEventListener("message", onMessage);
      port.addEventListener("close", onClose);
      port.start?.();
      postSoon();
    },
    send(frame) {
      isRefusing = !hasRoom();
      if (isRefusing) return false;
      const wasIdle = sent === peer.delivered;
      if (wasIdle) progressAt = clock.now();
      sent++;
      outbox.push(copy(frame));
      postSoon();
      return true;
    },
    pause() {
      isPaused = true;
    },
    resume() {
      isPaused = false;
      deliver();
    },
    close() {
      listener = undefined;
      inbox.length = 0;
      post("last frames");
      port.removeEventListener("message", onMessage);
      port.removeEventListener("close", onClose);
      // On a worker's `self`, which has no `start`, `close` would end the worker.
      if (port.start) port.close?.();
    },
  };
}

function isValid({ frames, delivered, maxFrames }: Message): boolean {
  return Array.isArray(frames) &&
    frames.every((frame) => Object(frame)[Symbol.toStringTag] === "Uint8Array") &&
    delivered >= 0 && maxFrames >= 1;
}
