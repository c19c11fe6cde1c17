// The servers that the scenarios talk to. They last as long as the process.

import { connect } from "node:net";
import { WebSocketServer } from "ws";
import { acceptWisp, serveWisp } from "../../adapters/wisp-server/mod.ts";
import { local, serveEcho, serveTcp, serveUdpEcho, serveUpgrades } from "../support/wisp.ts";

const allow = ["127.0.0.1"];
const TYPES = { html: "text/html", js: "text/javascript", mjs: "text/javascript" };

/** Answers as Express does, to which `no-cache` means a reload. */
function tagged({ headers }) {
  const isReload = /no-cache/.test(headers.get("cache-control"));
  const isFresh = headers.get("if-none-match") === '"1"' && !isReload;
  const init = { status: isFresh ? 304 : 200, headers: { etag: '"1"' } };
  return new Response(isFresh ? null : "tagged", init);
}

/** Speaks as an HTTPS client, which trusts only `certificate`, to whoever connects. */
async function postOverTls(listener, certificate) {
  const options = { hostname: "site.test", caCerts: [certificate] };
  const { readable, writable } = await Deno.startTls(await listener.accept(), options);
  const body = "over TLS\n".repeat(10_000);
  const head = `POST /echo HTTP/1.0\r\nHost: site.test\r\nContent-Length: ${body.length}\r\n\r\n`;
  await writable.getWriter().write(new TextEncoder().encode(head + body));
  const reply = await new Response(readable).text();
  return `${reply.split("\r")[0]}, ${reply.endsWith(`\r\n\r\n${body}`) ? "echoed" : "damaged"}`;
}

/** A load balancer that answers its first requests with 502, as while its server starts. */
function serveLate(port, failures) {
  return serveTcp((socket) => {
    if (failures-- <= 0) socket.pipe(connect(port, "127.0.0.1").on("error", () => {})).pipe(socket);
    else socket.once("data", () => socket.end("HTTP/1.1 502 Down\r\nContent-Length: 0\r\n\r\n"));
  });
}

/** A version 1 server that never names a subprotocol. */
function serveOldWisp() {
  const upgrader = new WebSocketServer({ noServer: true, handleProtocols: () => false });
  return serveUpgrades((request, socket, head) =>
    upgrader.handleUpgrade(request, socket, head, (ws) => {
      // Node 24 keeps the connection of a WebSocket that it has failed, until the server drops it.
      const timer = setTimeout(() => ws.terminate(), 10_000);
      acceptWisp(ws.once("message", () => clearTimeout(timer)), { allow });
    })
  );
}

/** Starts the servers. The origin also serves the files in `dir`, and takes a page's results. */
export async function startWorld(dir) {
  const reported = Promise.withResolvers();
  const guarded = await serveWisp({ allow, password: "sesame" });
  let tlsResult;
  const routes = {
    "/echo": async (request) => new Response(await request.bytes()),
    "/tagged": tagged,
    "/world": () => Response.json(addresses),
    "/results": async (request) => new Response(reported.resolve(await request.json())),
    "/tls-result": async () => new Response(await tlsResult),
    async "/tls-client"(request) {
      const listener = Deno.listen(local(0));
      tlsResult = postOverTls(listener, await request.text()).catch(String);
      return Response.json(local(listener.addr.port));
    },
    async "/late-wisp"({ url }) {
      const failures = Number(new URL(url).searchParams.get("failures"));
      return new Response((await serveLate(guarded.localAddress.port, failures)).url);
    },
  };
  const file = (path) =>
    Deno.readFile(dir + path).then(
      (bytes) => new Response(bytes, { headers: { "content-type": TYPES[path.split(".").pop()] } }),
      () => new Response(null, { status: 404 }),
    );
  const origin = Deno.serve({ ...local(0), onListen() {} }, (request) => {
    const { pathname } = new URL(request.url);
    return routes[pathname]?.(request) ?? file(pathname);
  });
  const addresses = {
    origin: `http://127.0.0.1:${origin.addr.port}`,
    wisp: (await serveWisp({ allow })).url,
    oldWisp: (await serveOldWisp()).url,
    tcpEcho: local((await serveEcho()).port),
    udpEcho: local((await serveUdpEcho()).port),
  };
  return { addresses, reported: reported.promise };
}
