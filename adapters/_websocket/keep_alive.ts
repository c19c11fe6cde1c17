import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import type { Clock } from "../../internal/clock.ts";

/** Drops a client that has vanished, and answers the pings of one that has not. */
export function keepAlive(
  socket: WebSocket,
  connection: Duplex,
  clock: Clock,
  intervalMs: number,
  onSilence: () => void,
): void {
  let heard = true;
  let cancel = clock.schedule(intervalMs, check);
  function check(): void {
    if (!heard && !socket.isPaused) {
      onSilence();
      return socket.terminate();
    }
    heard = false;
    socket.ping();
    cancel = clock.schedule(intervalMs, check);
  }
  connection.on("data", () => heard = true);
  socket.on("close", () => cancel());

  // Only the latest ping needs a pong (RFC 6455 §5.5.3), so a client that reads none queues one.
  let ponging = false;
  let unanswered: Uint8Array | undefined;
  function pong(): void {
    ponging = !!unanswered;
    if (unanswered) socket.pong(unanswered, false, pong);
    unanswered = undefined;
  }
  socket.on("ping", (payload) => {
    unanswered = payload;
    if (!ponging) pong();
  });
}
