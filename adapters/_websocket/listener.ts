import { createServer, type IncomingMessage, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { systemClock } from "../../internal/clock.ts";
import { checkClock, checkOptional, checkRange, checkText } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { listen } from "../_node/listen.ts";
import { answerPings, keepAlive } from "./keep_alive.ts";
import { originPolicy } from "./origin.ts";
import { reporter } from "./reporter.ts";
import type { ServerOptions } from "./server_options.ts";

/** What a protocol adds to the server. */
export interface WebSocketService {
  /** Takes over an open WebSocket. Until its client is ready, a full server may drop it. */
  accept(socket: WebSocket, connection: Socket): { readonly isReady: boolean };
  /** Judges an upgrade request whose Origin has passed. False is answered with 401. */
  authorize?(request: IncomingMessage): boolean;
  /** Counts a refusal, under the name of the option behind it. */
  onLimit(limit: string): void;
}

export interface WebSocketListener {
  readonly url: string;
  readonly address: Address;
  readonly clientCount: number;
  /** Stops listening at once, and closes the WebSockets that are left after `finished`. */
  close(finished?: Promise<void>): Promise<void>;
}

export const DEFAULT_MAX_CLIENTS = 256;
/** Connections allowed beyond `maxClients`, so that a full server can still say that it is. */
const SPARE_CONNECTIONS = 1024;
/** A client that has been in its handshake for this long gives way to a new one. */
const STALE_HANDSHAKE_MS = 2000;
const GOING_AWAY = 1001;
const CLOSE_TIMEOUT_MS = 1000;

/** Listens for WebSockets on any path, and answers `GET /health`. */
export async function listenWebSocket(
  options: ServerOptions,
  service: WebSocketService,
): Promise<WebSocketListener> {
  const {
    hostname = "127.0.0.1",
    port = 0,
    maxClients = DEFAULT_MAX_CLIENTS,
    maxMessageSize = 1 << 20,
    handshakeTimeoutMs = 10_000,
    pingIntervalMs = 30_000,
    clock = systemClock,
  } = options;
  checkRange("maxMessageSize", maxMessageSize, 1, 2 ** 31 - 1);
  for (const [name, value] of Object.entries({ maxClients, handshakeTimeoutMs, pingIntervalMs })) {
    checkRange(name, value, 1, Infinity);
  }
  checkText(hostname, "hostname");
  checkRange("port", port, 0, 0xffff);
  checkOptional(options, "function", "onError");
  checkClock(clock);
  const allowsOrigin = originPolicy(options.origins);
  const report = reporter(options.onError);
  /** Each open WebSocket, oldest first, with a test of whether it may be dropped to make room. */
  const clients = new Map<WebSocket, () => boolean>();
  /** Connections that are not WebSockets yet, each with the cancellation of its deadline. */
  const newcomers = new Map<Duplex, () => void>();
  const upgrader = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    maxPayload: maxMessageSize,
  });
  let closing: Promise<void> | undefined;

  function forget(connection: Duplex): void {
    newcomers.get(connection)?.();
    newcomers.delete(connection);
  }

  function refusalOf(request: IncomingMessage): [status: number, limit: string] | undefined {
    if (!allowsOrigin(request.headers.origin, request.headers.host)) return [403, "origins"];
    if (service.authorize && !service.authorize(request)) return [401, "password"];
    if (clients.size >= maxClients && !dropStaleClient()) return [503, "maxClients"];
  }

  function dropStaleClient(): boolean {
    for (const [socket, isStale] of clients) {
      if (!isStale()) continue;
      service.onLimit("maxClients");
      clients.delete(socket);
      socket.terminate();
      return true;
    }
    return false;
  }

  function dropNewcomer(connection: Duplex): void {
    forget(connection);
    connection.destroy();
  }

  function admit(socket: WebSocket, request: IncomingMessage, connection: Duplex): void {
    forget(connection);
    const staleAt = clock.now() + STALE_HANDSHAKE_MS;
    socket.on("close", () => clients.delete(socket));
    socket.on("error", (error: Error & { code?: string }) => {
      if (error.code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH") service.onLimit("maxMessageSize");
      else report(error);
    });
    keepAlive(socket, connection, clock, pingIntervalMs, () => service.onLimit("pingIntervalMs"));
    answerPings(socket);
    const client = service.accept(socket, request.socket);
    clients.set(socket, () => !client.isReady && clock.now() >= staleAt);
  }

  const server = createServer((request, response) => {
    const healthy = request.url?.split("?")[0] === "/health";
    response.writeHead(healthy ? 200 : 426, {
      "content-type": "text/plain",
      "cache-control": "no-store",
      connection: "close",
    });
    response.end(healthy ? "ok\n" : "This is a WebSocket server\n");
  });
  server.on("connection", (connection) => {
    if (newcomers.size + clients.size >= maxClients + SPARE_CONNECTIONS) {
      const [oldest] = newcomers.keys();
      service.onLimit("maxClients");
      dropNewcomer(oldest);
    }
    const expire = () => {
      service.onLimit("handshakeTimeoutMs");
      connection.destroy();
    };
    newcomers.set(connection, clock.schedule(handshakeTimeoutMs, expire));
    connection.on("close", () => forget(connection));
  });
  server.on("upgrade", (request, connection, head) => {
    connection.on("error", ignore);
    try {
      const refusal = refusalOf(request);
      if (refusal) {
        const [status, limit] = refusal;
        service.onLimit(limit);
        return refuse(connection, status);
      }
      upgrader.handleUpgrade(request, connection, head, (ws) => admit(ws, request, connection));
    } catch (error) {
      report(error);
      connection.destroy();
    }
  });

  const address = await listen(server, hostname, port);
  server.on("error", report);

  async function close(finished?: Promise<void>): Promise<void> {
    const stopped = new Promise((resolve) => server.close(resolve));
    for (const connection of newcomers.keys()) dropNewcomer(connection);
    await finished;
    const sockets = [...clients.keys()];
    const cancel = clock.schedule(CLOSE_TIMEOUT_MS, () => sockets.forEach((ws) => ws.terminate()));
    await Promise.all(
      sockets.map((socket) =>
        new Promise((resolve) => socket.once("close", resolve).close(GOING_AWAY))
      ),
    );
    cancel();
    await stopped;
  }

  const host = address.hostname.includes(":") ? `[${address.hostname}]` : address.hostname;
  return {
    url: `ws://${host}:${address.port}/`,
    address,
    get clientCount() {
      return clients.size;
    },
    close: (finished) => closing ??= close(finished),
  };
}

function refuse(connection: Duplex, status: number): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n`;
  connection.end(
    `${head}Connection: close\r\nContent-Length: 0\r\n\r\n`,
    () => connection.destroy(),
  );
}
