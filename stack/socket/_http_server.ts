import { serveHttp } from "../../http/mod.ts";
import type { Address } from "../../internal/streams.ts";
import type { TcpReceiver } from "../link/_network_interface.ts";
import { serveLocally } from "./_local_server.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import type { HttpServer } from "./types.ts";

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
  const receive: TcpReceiver = (endpoint, nic) => {
    const { clock, monitor: { reportError: onError, relayLimit: onLimit } } = nic.context;
    const options = { clock, onError, onLimit, address: endpoint.localAddress };
    endpoints.add(endpoint);
    serveLocally(
      endpoint,
      nic,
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
