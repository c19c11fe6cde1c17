import type { Clock } from "../../internal/clock.ts";

const MAX_POLL_MS = 64;

/** Stands in for the "drained" event that a WebSocket lacks. */
export interface DrainPoll {
  /** Starts polling, unless that is under way. */
  start(): void;
  stop(): void;
}

/** Calls `check` ever less often, until it returns true. */
export function drainPoll(clock: Clock, check: () => boolean, onDrained?: () => void): DrainPoll {
  let cancel: (() => void) | undefined;

  function pollAfter(delayMs: number): void {
    cancel = clock.schedule(delayMs, () => {
      if (!check()) return pollAfter(Math.min(delayMs * 2, MAX_POLL_MS));
      cancel = undefined;
      onDrained?.();
    });
  }

  return {
    start() {
      if (!cancel) pollAfter(1);
    },
    stop() {
      cancel?.();
      cancel = undefined;
    },
  };
}
