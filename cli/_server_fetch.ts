// The runtime's fetch looks a name up again after the destination policy has. A name that changes
// its address in between (DNS rebinding) would lead a public proxy into its own network.

import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import type { LookupFunction, Socket } from "node:net";
import process from "node:process";
import tls from "node:tls";
import { bodyOf, headersOf } from "../adapters/_listener/messages.ts";
import { mayRead } from "../adapters/_node/permission.ts";
import { deno, mayUseVariable } from "../internal/deno.ts";
import { ignore } from "../internal/errors.ts";
import { SAFE_METHOD } from "../internal/http_methods.ts";
import type { Address } from "../internal/streams.ts";

const BODILESS_STATUSES = [204, 205, 304];
const IDLE_CONNECTION_MS = 4000;

/** A `fetch` that connects only to the addresses that `check` gives, and follows no redirect. */
export function checkedFetch(
  check: (target: Address) => Promise<string[]>,
  maxIdleConnections: number,
) {
  const pooling = { keepAlive: true, timeout: IDLE_CONNECTION_MS };
  const agents = { http: new http.Agent(pooling), https: new https.Agent(pooling) };
  const ca = trustedCertificates();
  for (const agent of Object.values(agents)) boundPool(agent, maxIdleConnections / 2);

  function send(url: URL, init: RequestInit, isPooled: boolean): Promise<Response> {
    const isSecure = url.protocol === "https:";
    const port = Number(url.port || (isSecure ? 443 : 80));
    const lookup: LookupFunction = (hostname, { all }, answer) => {
      check({ hostname, port }).then((addresses) => {
        const found = addresses.map((address) => ({ address, family: /:/.test(address) ? 6 : 4 }));
        if (all) answer(null, found);
        else answer(null, found[0].address, found[0].family);
      }, (error) => answer(error, []));
    };
    const request = (isSecure ? https : http).request(url, {
      method: init.method,
      headers: Object.fromEntries(new Headers(init.headers)),
      signal: init.signal ?? undefined,
      agent: isPooled && agents[isSecure ? "https" : "http"],
      maxHeaderSize: 256 << 10,
      lookup,
      ...ca && { ca },
    });
    return new Promise((resolve, reject) => {
      let isAnswered = false;
      request.on("response", (message) => {
        isAnswered = true;
        resolve(Promise.resolve(message).then(toResponse));
      });
      request.on("error", (error) => {
        // The site may have closed an idle connection just as it was used (RFC 9112 §9.3.1).
        const mayRepeat = request.reusedSocket && !isAnswered && !init.signal?.aborted;
        if (mayRepeat) resolve(send(url, init, false));
        else reject(new TypeError("fetch failed", { cause: error }));
      });
      upload(init.body, request).catch((error) => request.destroy(error));
    });
  }

  return {
    fetch(href: string, init: RequestInit): Promise<Response> {
      // Only a request that may be repeated can risk a connection that has been idle.
      return send(new URL(href), init, SAFE_METHOD.test(init.method ?? "GET") && !init.body);
    },
    close: () => Object.values(agents).forEach((agent) => agent.destroy()),
  };
}

/** Deno's fetch trusts both these files, but its `node:https` drops DENO_CERT for the other. */
function trustedCertificates(): string[] | undefined {
  const [path, other] = ["DENO_CERT", "NODE_EXTRA_CA_CERTS"]
    .map((variable) => deno && mayUseVariable(variable) ? process.env[variable] : undefined);
  if (!path || !other || !mayRead(path)) return;
  const { getCACertificates } = tls as { getCACertificates?(): string[] };
  return getCACertificates && [...getCACertificates(), readFileSync(path, "utf8")];
}

/** An agent bounds only each site's idle connections, and a client can name any number of sites. */
function boundPool(agent: http.Agent, capacity: number): void {
  // The agent's own listener comes first, and has put the connection in the pool.
  agent.on("free", (connection: Socket) => {
    const idle = Object.values(agent.freeSockets).flat().filter((it) => !it!.destroyed);
    if (idle.length > capacity && idle.includes(connection)) connection.destroy();
  });
}

async function upload(body: RequestInit["body"], request: http.ClientRequest): Promise<void> {
  if (!(body instanceof ReadableStream)) return void request.end(body ?? undefined);
  // Node would leave the body of a DELETE unframed.
  if (!request.hasHeader("content-length")) request.setHeader("transfer-encoding", "chunked");
  const reader = body.getReader();
  let wake = ignore;
  request.on("drain", () => wake()).on("close", () => {
    reader.cancel().catch(ignore);
    wake();
  });
  while (!request.destroyed) {
    const { value: chunk } = await reader.read();
    if (request.destroyed) return;
    if (!chunk) return void request.end();
    if (!request.write(chunk)) await new Promise<void>((resolve) => wake = resolve);
  }
}

function toResponse(message: http.IncomingMessage): Response {
  const { statusCode: status = 502, statusMessage: statusText } = message;
  const hasBody = !BODILESS_STATUSES.includes(status);
  if (!hasBody) message.resume();
  const body = hasBody ? bodyOf(message, () => message.destroy()) : null;
  // The constructor would refuse a status above 599.
  return Object.defineProperties(new Response(body, { headers: headersOf(message) }), {
    status: { value: status },
    statusText: { value: statusText },
  });
}
