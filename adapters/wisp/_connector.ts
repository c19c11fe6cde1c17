import { ignore, type NetworkError } from "../../internal/errors.ts";
import { WispClientSession, WispError } from "../../wisp/mod.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import { Transport } from "../_wisp/transport.ts";
import { type Brake, createBrake } from "./_brake.ts";
import type { Settings } from "./options.ts";

/** One WebSocket, and what runs on it. */
export interface Connection {
  session: WispClientSession;
  transport: Transport;
  brake: Brake;
}

/** Is handed the connection, or the reason why there will be none. */
export type Waiter = (outcome: Connection | Error) => void;

/** Keeps one WebSocket to the server, and opens another whenever it is needed. */
export interface Connector {
  /** Those who wait for a connection. One that gives up removes itself. */
  readonly waiting: Set<Waiter>;
  request(waiter: Waiter): void;
  close(error: NetworkError): void;
}

const MIN_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 1000;

export function createConnector(settings: Settings): Connector {
  const { credentials, maxBufferSize, clock } = settings;
  const waiting = new Set<Waiter>();
  let session: WispClientSession | undefined;
  let connection: Connection | undefined;
  let cancelTimer = ignore;
  /** Whether a WebSocket is open, opening, or about to be retried. */
  let active = false;

  function tellWaiting(outcome: Connection | Error): void {
    for (const tell of waiting) tell(outcome);
  }

  function attempt(backoffMs: number, protocols = ["wisp-v2"]): void {
    active = waiting.size > 0;
    if (!active) return;
    try {
      const ours = session = new WispClientSession({
        credentials,
        maxBufferSize,
        send: (message) => transport.send(message),
        onReady() {
          cancelTimer();
          connection = { session: ours, transport, brake };
          tellWaiting(connection);
          const { motd } = ours;
          if (motd) Promise.resolve(motd).then(settings.onMotd).catch(ignore);
        },
        onClose(error) {
          cancelTimer();
          transport.close();
          if (socket.terminate) socket.terminate();
          else socket.close();
          connection = undefined;
          // The server's refusal is its answer: asking again would not change it.
          if (error instanceof WispError) tellWaiting(error);
          // Some version 1 servers ignore the subprotocol, which most WebSockets take as a failure.
          // No delay here, or a server that has just come back would be taken for one of them.
          if (protocols.length || !waiting.size) return attempt(backoffMs, []);
          const nextMs = Math.min(backoffMs * 2, MAX_BACKOFF_MS);
          cancelTimer = clock.schedule(backoffMs, () => attempt(nextMs));
        },
      });
      const socket: WispWebSocket = new settings.WebSocket(settings.href, protocols);
      const transport = new Transport(socket, clock, ours);
      const brake = createBrake(socket, ours, settings);
      cancelTimer = clock.schedule(settings.connectTimeoutMs / 2, () => ours.close());
    } catch (error) {
      // Bad credentials, or a URL that the page may not open.
      session = undefined;
      active = false;
      tellWaiting(error as Error);
    }
  }

  return {
    waiting,
    request(waiter) {
      if (connection) return waiter(connection);
      waiting.add(waiter);
      if (!active) attempt(MIN_BACKOFF_MS);
    },
    close(error) {
      tellWaiting(error);
      session?.close(error);
      cancelTimer();
    },
  };
}
