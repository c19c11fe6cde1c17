import { Buffer } from "node:buffer";
import { type IncomingMessage, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { type WebSocket, WebSocketServer } from "ws";
import { checkRange } from "../../internal/checks.ts";
import type { Address } from "../../internal/streams.ts";
import { type Denial, type FrontDoor, plainText } from "../_server/front_door.ts";
import { Visit } from "../_server/visit.ts";
import { planDescriptors } from "./descriptors.ts";
import { listenHttp } from "./http.ts";
import { answerPings, keepAlive } from "./keep_alive.ts";
import type { ServerOptions } from "./options.ts";

/** Takes over an open WebSocket, which runs on `connection`. */
export type Acceptor = (socket: WebSocket, visit: Visit, connection: Socket) => void;

export interface WebSocketListener {
  readonly url: string;
  readonly address: Address;
  /** Stops listening, and closes the WebSockets that are left. */
  close(): Promise<void>;
}

const GOING_AWAY = 1001;
const CLOSE_TIMEOUT_MS = 1000;

/** Listens for WebSockets on any path, and answers `GET /health`. Sets `door.freeSockets`. */
export async function listenWebSocket(
  options: ServerOptions,
  door: FrontDoor,
  accept: Acceptor,
): Promise<WebSocketListener> {
  const { hostname = "127.0.0.1", port = 0 } = options;
  const { maxMessageSize = 1 << 20, pingIntervalMs = 30_000 } = options;
  checkRange("maxMessageSize", maxMessageSize, 1, 2 ** 31 - 1);
  checkRange("pingIntervalMs", pingIntervalMs, 1, Infinity);
  const { clock, maxClients, handshakeTimeoutMs, onError } = door;
  const descriptors = planDescriptors(maxClients);
  door.freeSockets = descriptors.sockets;
  const sockets = new Set<WebSocket>();
  const upgrader = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    maxPayload: maxMessageSize,
  });

  async function upgrade(
    request: Request,
    message: IncomingMessage,
    connection: Socket,
    head: Uint8Array,
  ) {
    const peer = message.socket.remoteAddress;
    const visit = door.checkOrigin(request, peer) ?? await door.enter(request, peer);
    if (!(visit instanceof Visit)) return refuse(connection, visit);
    let isOpen = false;
    try {
      // This calls back at once, unless the request is malformed or its client has gone.
      upgrader.handleUpgrade(message, connection, Buffer.from(head), (socket: WebSocket) => {
        isOpen = true;
        socket.on("close", visit.connected(request.headers.get("origin")));
        serve(socket, visit, connection);
      });
    } finally {
      if (!isOpen) visit.leave();
    }
    if (!isOpen && !connection.destroyed) door.reportDenial(visit.client, "malformed");
    return isOpen;
  }

  function serve(socket: WebSocket, visit: Visit, connection: Socket): void {
    sockets.add(socket);
    visit.drop = () => socket.terminate();
    socket.on("close", () => {
      sockets.delete(socket);
      visit.leave();
    });
    socket.on("error", (error: Error & { code?: string }) => {
      if (error.code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH") visit.onLimit("maxMessageSize");
      else onError(error);
    });
    keepAlive(socket, connection, clock, pingIntervalMs, () => visit.onLimit("pingIntervalMs"));
    answerPings(socket);
    accept(socket, visit, connection);
  }

  const listener = await listenHttp({
    hostname,
    port,
    maxConnections: maxClients + descriptors.spareConnections,
    handshakeTimeoutMs,
    clock,
    respond: (request) => door.health(request) ?? plainText(426, "This is a WebSocket server"),
    upgrade,
    onDrop: (peer, limit) => door.reportDenial(door.findClient(peer), limit),
    onError,
  });

  async function closeSockets(): Promise<void> {
    const cancel = clock.schedule(CLOSE_TIMEOUT_MS, () => sockets.forEach((ws) => ws.terminate()));
    await Promise.all([...sockets].map((socket) => {
      return new Promise((resolve) => socket.once("close", resolve).close(GOING_AWAY));
    }));
    cancel();
  }

  return {
    url: `ws://${listener.host}/`,
    address: listener.address,
    close: async () => void await Promise.all([closeSockets(), listener.close()]),
  };
}

function refuse(connection: Socket, { status, reason }: Denial): false {
  const lines = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    "Connection: close",
    "Content-Type: text/plain",
    `Content-Length: ${reason.length + 1}`,
  ];
  connection.end(`${lines.join("\r\n")}\r\n\r\n${reason}\n`, () => connection.destroy());
  return false;
}
