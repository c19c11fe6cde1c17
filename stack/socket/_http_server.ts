import { serveHttp } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { checkType } from "../../internal/checks.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { CertificateAuthority } from "../../tls/mod.ts";
import type { TcpReceiver } from "../link/_network_interface.ts";
import type { MemoryAccount } from "../upstream.ts";
import { serveLocally } from "./_local_server.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import type { HttpServer } from "./types.ts";

/** Makes a server of HTTP, or with an `authority` of HTTPS, and what takes its connections. */
export function createServer(
  localAddress: Address,
  handler: (request: Request) => Response | Promise<Response>,
  unbind: () => void,
  authority?: CertificateAuthority,
): [HttpServer, TcpReceiver] {
  checkType(handler, "handler", "function");
  if (authority) checkType(authority.serve, "authority.serve", "function");
  const endpoints = new Set<TcpEndpoint>();
  const respond = async (request: Request) => {
    const response = await handler(request);
    if (response?.headers) return response;
    throw new TypeError("A handler must return a Response");
  };
  const receive: TcpReceiver = (endpoint, nic) => {
    const { reportError: onError, relayLimit: onLimit } = nic.context.monitor;
    // A guest that is paused in the middle of a request is not timed out.
    const { clock } = nic;
    const address = endpoint.localAddress;
    const serve = async (socket: ByteStream, memory: MemoryAccount) => {
      const options = { clock, onLimit, memory };
      if (!authority) return await serveHttp(socket, respond, { ...options, onError, address });
      // A request that is cut shows that by its own framing, and needs no close_notify.
      const tls = { ...options, hostname: address.hostname, requireCloseNotify: false };
      // A handshake that fails has told the client why, and a reset could destroy that.
      const plain = await authority.serve(socket, tls).catch(ignore);
      if (plain) await serveHttp(plain, respond, { ...options, onError, address, secure: true });
    };
    endpoints.add(endpoint);
    serveLocally(endpoint, nic, serve).then(() => endpoints.delete(endpoint));
  };
  const close = () => {
    unbind();
    for (const endpoint of endpoints) endpoint.abort("The server is closed");
  };
  return [{ localAddress, close, [Symbol.dispose]: close }, receive];
}
