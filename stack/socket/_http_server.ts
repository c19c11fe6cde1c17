import { HttpClient, serveHttp } from "../../http/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import type { Address } from "../../internal/streams.ts";
import type { TcpReceiver } from "../link/_network_interface.ts";
import { serveLocally } from "./_local_server.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import type { HttpServer } from "./types.ts";
import type { Stack } from "../stack.ts";

/** Makes one request over a new connection of `stack`. */
export async function fetchOver(
  stack: Pick<Stack, "connect">,
  clock: Clock,
  input: string | URL | Request,
  init: RequestInit = {},
): Promise<Response> {
  const request = input instanceof Request ? input : undefined;
  const url = new URL(request?.url ?? String(input));
  if (url.protocol !== "http:") throw new TypeError(`Cannot fetch a URL of scheme ${url.protocol}`);
  const headers = new Headers(init.headers ?? request?.headers);
  headers.set("connection", "close");
  const signal = init.signal ?? request?.signal;
  const target = { hostname: url.hostname, port: Number(url.port || 80) };
  const socket = await stack.connect(target, { signal });
  try {
    return await new HttpClient(socket, { clock }).fetch(input, { ...init, headers });
  } catch (error) {
    socket.abort(error);
    throw error;
  }
}

/** Makes an HTTP server, and what takes its connections. */
export function createServer(
  localAddress: Address,
  handler: (request: Request) => Response | Promise<Response>,
  unbind: () => void,
): [HttpServer, TcpReceiver] {
  const endpoints = new Set<TcpEndpoint>();
  const respond = async (request: Request) => {
    const response = await handler(request);
    if (response?.headers) return response;
    throw new TypeError("A handler must return a Response");
  };
  const receive: TcpReceiver = (endpoint, face) => {
    const { clock, monitor: { reportError: onError, relayLimit: onLimit } } = face.context;
    const options = { clock, onError, onLimit, address: endpoint.localAddress };
    endpoints.add(endpoint);
    serveLocally(
      endpoint,
      face,
      (socket, memory) => serveHttp(socket, respond, { ...options, memory }),
    )
      .then(() => endpoints.delete(endpoint));
  };
  const close = () => {
    unbind();
    for (const endpoint of endpoints) endpoint.abort("The server is closed");
  };
  return [{ localAddress, close, [Symbol.dispose]: close }, receive];
}
