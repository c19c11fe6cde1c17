// The stack's own HTTP client and servers, over its sockets.

import { HttpClient, serveHttp } from "../../http/mod.ts";
import { checkType } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import { messageOf } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { CertificateAuthority } from "../../tls/mod.ts";
import type { Stack } from "../stack.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import type { TcpAcceptor } from "./_tcp_layer.ts";
import { serveSocket } from "./_tcp_socket.ts";
import type { HttpServer } from "./types.ts";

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

/** Makes a server of HTTP, or with an `authority` of HTTPS, and what takes its connections. */
export function createServer(
  localAddress: Address,
  handler: (request: Request) => Response | Promise<Response>,
  unbind: () => void,
  authority?: CertificateAuthority,
): [HttpServer, TcpAcceptor] {
  checkType(handler, "handler", "function");
  if (authority) checkType(authority.serve, "authority.serve", "function");
  const endpoints = new Set<TcpEndpoint>();
  const respond = async (request: Request) => {
    const response = await handler(request);
    if (response?.headers) return response;
    throw new TypeError("A handler must return a Response");
  };
  const accept: TcpAcceptor = (endpoint) => {
    // By the link's clock, so a guest that is paused in the middle of a request is not timed out.
    const { localAddress: address, link: { clock, context: { monitor } } } = endpoint;
    const { reportError: onError, relayLimit: onLimit } = monitor;
    const serve = async (socket: ByteStream, memory: Account) => {
      const options = { clock, onLimit, memory };
      if (!authority) return await serveHttp(socket, respond, { ...options, onError, address });
      // A request that is cut shows that by its own framing, and needs no close_notify.
      const tls = { ...options, hostname: address.hostname, requireCloseNotify: false };
      // A handshake that fails has told the client why, and a reset could destroy that.
      const plain = await authority.serve(socket, tls).catch((error) => {
        monitor.emit("tlsFailure", { ...address, cause: messageOf(error) });
      });
      if (plain) await serveHttp(plain, respond, { ...options, onError, address, secure: true });
    };
    endpoints.add(endpoint);
    serveSocket(endpoint, serve).then(() => endpoints.delete(endpoint));
  };
  const close = () => {
    unbind();
    for (const endpoint of endpoints) endpoint.abort("The server is closed");
  };
  return [{ localAddress, close, [Symbol.dispose]: close }, accept];
}
