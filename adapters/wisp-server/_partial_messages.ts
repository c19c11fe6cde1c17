import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import type { Client } from "../_wisp_server/client.ts";

/** How much of an unfinished message any client may have us hold, outside the budget. */
export const FREE_MESSAGE_SIZE = 1 << 20;

/**
 * Charges a long message to its client while the WebSocket gathers it. A client is dropped if
 * there is no memory for that, or if it has yet to finish its handshake.
 */
export function chargePartialMessages(socket: WebSocket, connection: Duplex, client: Client): void {
  const memory = client.memory.open();
  let arrivedSize = 0;

  function forget(): void {
    arrivedSize = 0;
    memory.release(memory.used);
  }

  connection.on("data", ({ length }: Uint8Array) => {
    // The chunk in hand is left out, as most of it may belong to messages that are complete.
    const dueSize = arrivedSize - FREE_MESSAGE_SIZE - memory.used;
    arrivedSize += length;
    if (dueSize <= 0 || (client.isReady && memory.reserve(dueSize))) return;
    client.visit.onLimit(client.isReady ? "maxMemorySize" : "maxMessageSize");
    forget();
    socket.terminate();
  });
  socket.prependListener("message", forget);
  socket.on("close", forget);
}
