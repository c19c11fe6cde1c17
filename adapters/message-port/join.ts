import { copy } from "../../internal/bytes.ts";
import { checkMethods, checkOptions, checkRange } from "../../internal/checks.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";

/** A link that can hold back what it receives, and so slow its peer. */
export interface PausableLink extends Link {
  /** Stops delivering frames. */
  pause(): void;
  /** Delivers them again. */
  resume(): void;
}

/** Options of {@linkcode joinLinks}. */
export interface JoinLinksOptions {
  /** How many frames may wait, each way, from a link that cannot pause. 1,024 by default. */
  maxFrames?: number;
  /** Told of each frame that is dropped at `maxFrames`. */
  onLimit?: (limit: string) => void;
  /** Told once that the links are closed, with the cause if one failed. Default: log a failure. */
  onClose?: (error?: unknown) => void;
}

/**
 * Passes frames both ways between two links, each at the pace of the link that takes them. When
 * one closes, so does the other. Returns a function that closes both.
 */
export function joinLinks(left: Link, right: Link, options: JoinLinksOptions = {}): () => void {
  checkOptions(options, { maxFrames: "any", onLimit: "function", onClose: "function" });
  const { maxFrames = 1024, onLimit, onClose = logFailure } = options;
  checkRange("maxFrames", maxFrames, 1, Infinity);
  checkMethods(left, "left", "open", "send", "close");
  checkMethods(right, "right", "open", "send", "close");
  if (left.offload || right.offload) throw new TypeError("Cannot join a link that offloads");
  const opened: Link[] = [];
  let isClosed = false;

  function close(error?: unknown): void {
    if (isClosed) return;
    isClosed = true;
    for (const link of [left, right]) attempt(() => link.close());
    attempt(() => onClose(error));
  }

  /** A link's listener must not throw. */
  function attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (isClosed) logFailure(error);
      else close(error);
    }
  }

  function lane(from: Partial<PausableLink>, to: Link): Omit<LinkListener, "closed"> {
    const queue: Uint8Array[] = [];
    let isSending = false;
    let wasReady = false;

    function offer(frame: Uint8Array): boolean {
      if (isClosed || isSending || !opened.includes(to)) return false;
      isSending = true;
      wasReady = false;
      const isTaken = to.send(frame);
      isSending = false;
      // A `ready` from inside `send` must not be lost.
      if (wasReady) queueMicrotask(ready);
      return isTaken;
    }

    function receive(frame: Uint8Array): void {
      if (queue.length === 0 && offer(frame)) return;
      if (queue.length >= maxFrames) return onLimit?.("maxFrames");
      queue.push(copy(frame));
      // A frame that arrives from inside `send` was not refused, so no `ready` will come for it.
      wasReady ||= isSending;
      from.pause?.();
    }

    function ready(): void {
      wasReady = true;
      attempt(() => {
        while (queue.length > 0 && offer(queue[0])) queue.shift();
        if (queue.length === 0 && !isClosed) from.resume?.();
      });
    }

    return { receive: (frame) => attempt(() => receive(frame)), ready };
  }

  const [rightward, leftward] = [lane(left, right), lane(right, left)];
  const ends = [[left, rightward, leftward], [right, leftward, rightward]] as const;
  for (const [link, { receive }, { ready }] of ends) {
    if (isClosed) break;
    try {
      link.open({ receive, ready, closed: close });
    } catch (error) {
      isClosed = true;
      opened[0]?.close();
      throw error;
    }
    opened.push(link);
    ready();
  }
  return () => close();
}

function logFailure(error?: unknown): void {
  if (error) console.error(error);
}
