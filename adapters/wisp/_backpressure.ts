import type { Clock } from "../../internal/clock.ts";
import type { WispClientSession, WispStream } from "../../wisp/mod.ts";
import type { WispWebSocket } from "../_websocket/types.ts";

/** Pauses a WebSocket for streams whose readers lag. */
export interface Backpressure {
  readonly isPaused: boolean;
  /** Takes note of what `stream` holds now. */
  update(stream: WispStream): void;
}

/**
 * Pausing halts every stream. So while there are others, a lagging stream holds the socket for
 * `maxPauseMs` at most; then it is left to run into its cap.
 */
export function createBackpressure(
  socket: WispWebSocket,
  session: WispClientSession,
  settings: { clock: Clock; maxBufferSize: number; maxPauseMs: number },
): Backpressure {
  const lagging = new Set<WispStream>();
  /** The lagging streams that have not used up their time. */
  const holding = new Set<WispStream>();
  let cancelTimer: (() => void) | undefined;
  const backpressure = { isPaused: false, update };

  function update(stream: WispStream): void {
    if (stream.hasFlow || !socket.pause) return;
    const lags = !stream.error && stream.bufferedSize > settings.maxBufferSize / 4;
    if (lags === lagging.has(stream)) return;
    if (lags) {
      lagging.add(stream);
      holding.add(stream);
      if (!backpressure.isPaused) pause();
    } else {
      lagging.delete(stream);
      holding.delete(stream);
      if (backpressure.isPaused && holding.size === 0) resume();
    }
  }

  function pause(): void {
    backpressure.isPaused = true;
    socket.pause?.();
    cancelTimer = settings.clock.schedule(settings.maxPauseMs, () => {
      const holdsUpOthers = session.streamCount > lagging.size;
      if (holdsUpOthers) resume();
      else pause();
    });
  }

  function resume(): void {
    cancelTimer?.();
    holding.clear();
    backpressure.isPaused = false;
    socket.resume?.();
  }

  return backpressure;
}
