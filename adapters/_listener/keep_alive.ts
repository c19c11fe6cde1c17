import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import type { Clock } from "../../internal/clock.ts";

/** Drops a client that is silent from one ping to the next. */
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
    // While we do not read, silence is not the client's.
    heard = socket.isPaused;
    socket.ping();
    cancel = clock.schedule(intervalMs, check);
  }
  const hear = () => heard = true;
  // Part of a long message counts too. On Bun the connection tells of no data, so only these do.
  connection.on("data", hear);
  socket.on("message", hear).on("ping", hear).on("pong", hear);
  socket.on("close", () => cancel());
}

/** Only the latest ping needs a pong (RFC 6455 §5.5.3), so a client that reads none queues one. */
export function answerPings(socket: WebSocket): void {
  let ponging = false;
  let unanswered: Uint8Array | undefined;
  function pong(): void {
    const payload = unanswered;
    unanswered = undefined;
    ponging = !!payload;
    if (payload) socket.pong(payload, false, pong);
  }
  socket.on("ping", (payload: Uint8Array) => {
    unanswered = payload;
    if (!ponging) pong();
  });
}
