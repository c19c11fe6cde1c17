// An HTTP server on node:http that speaks in `Request` and `Response`.

import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import { withPort } from "../../internal/hosts.ts";
import type { Address } from "../../internal/streams.ts";
import { isOldDeno } from "../_node/deno_handles.ts";
import { listen } from "../_node/listen.ts";
import { plainText } from "../_server/front_door.ts";
import { send, toRequest } from "./messages.ts";

/** Where to listen, and how to treat connections that have yet to ask for anything. */
export interface HttpListenerOptions {
  hostname: string;
  port: number;
  /** Beyond this many connections, a new one takes the place of an idle one. */
  maxConnections: number;
  /** How long a connection may take to send a request's head. */
  handshakeTimeoutMs: number;
  clock: Clock;
  respond(request: Request, peer: string | undefined): Response | Promise<Response>;
  /** Takes over a connection that asks for an upgrade. Resolves to whether it was accepted. */
  upgrade?(
    request: Request,
    message: IncomingMessage,
    connection: Socket,
    head: Uint8Array,
  ): Promise<boolean>;
  /** Told of a connection that was dropped before its first request, and by which limit. */
  onDrop(peer: string | undefined, limit: string): void;
  onError(error: unknown): void;
}

export interface HttpListener {
  readonly address: Address;
  /** The address as a URL spells it. */
  readonly host: string;
  /** Stops listening, and ends each connection, giving those in use a moment to finish. */
  close(): Promise<void>;
}

const CLOSE_TIMEOUT_MS = 1000;

export async function listenHttp(options: HttpListenerOptions): Promise<HttpListener> {
  const { clock, upgrade, onError } = options;
  const connections = new Set<Socket>();
  /** Connections that serve nobody, oldest first, each with the cancellation of its deadline. */
  const idle = new Map<Socket, () => void>();
  let isClosing = false;

  function markIdle(connection: Socket, onTimeout: () => void): void {
    markBusy(connection);
    if (!connections.has(connection)) return;
    idle.set(connection, clock.schedule(options.handshakeTimeoutMs, onTimeout));
  }

  function markBusy(connection: Socket): void {
    idle.get(connection)?.();
    idle.delete(connection);
  }

  function drop(connection: Socket, limit?: string): void {
    if (limit) options.onDrop(connection.remoteAddress, limit);
    markBusy(connection);
    connections.delete(connection);
    connection.destroy();
  }

  function accept(connection: Socket): void {
    connections.add(connection);
    connection.on("error", ignore).on("close", () => drop(connection));
    markIdle(connection, () => drop(connection, "handshakeTimeoutMs"));
    if (connections.size <= options.maxConnections) return;
    // An address that floods the server displaces its own connections first.
    const others = [...idle.keys()].slice(0, -1);
    const own = others.find(({ remoteAddress }) => remoteAddress === connection.remoteAddress);
    drop(own ?? others[0] ?? connection, "maxClients");
  }

  async function answer(message: IncomingMessage, output: ServerResponse): Promise<void> {
    const connection = message.socket;
    const gone = new AbortController();
    markBusy(connection);
    output.on("close", () => {
      if (!output.writableFinished) gone.abort();
      if (isClosing) connection.end();
      markIdle(connection, () => drop(connection));
    });
    const request = toRequest(message, gone.signal);
    const response = request
      ? await options.respond(request, connection.remoteAddress)
      : plainText(400, "Bad request");
    // A WebSocket server has nothing more to say over HTTP.
    if (upgrade) output.setHeader("connection", "close");
    await send(response, output, gone.signal);
  }

  // An upload may take as long as it likes.
  const server = createServer({ requestTimeout: 0 });
  server.on("connection", accept);
  server.on("request", (message, output) => {
    answer(message, output).catch((error) => {
      onError(error);
      drop(message.socket);
    });
  });
  if (upgrade) {
    server.on("upgrade", async (message: IncomingMessage, connection: Socket, head: Uint8Array) => {
      connection.on("error", ignore);
      // Old Deno may cut a write of two buffers short in silence, and crashes if that write fails.
      if (isOldDeno) connection._writev = undefined;
      const request = toRequest(message);
      if (!request) return drop(connection);
      try {
        if (await upgrade(request, message, connection, head)) markBusy(connection);
      } catch (error) {
        onError(error);
        drop(connection);
      }
    });
  }

  const address = await listen(server, options.hostname, options.port);
  server.on("error", onError);
  return {
    address,
    host: withPort(address.hostname, address.port),
    async close() {
      isClosing = true;
      const stopped = new Promise((resolve) => server.close(resolve));
      for (const connection of idle.keys()) drop(connection);
      const cancel = clock.schedule(CLOSE_TIMEOUT_MS, () => connections.forEach((c) => drop(c)));
      await stopped;
      cancel();
    },
  };
}
