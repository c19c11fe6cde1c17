// The servers that the scenarios talk to. They last as long as the process.

import { connect } from "node:net";
import { WebSocketServer } from "ws";
import { acceptWisp, serveWisp } from "../../adapters/wisp-server/mod.ts";
import { run } from "../support/process.ts";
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

/** Has curl post to whoever connects to the port that it gives, with one suite and one authority. */
async function startTlsClient(dir, { certificate, suite }) {
  const [body, caFile] = ["over TLS\n".repeat(10_000), `${dir}/ca.pem`];
  Deno.writeTextFileSync(caFile, certificate);
  const result = Promise.withResolvers();
  const { port } = await serveTcp(async (guest) => {
    guest.on("error", () => {});
    const splice = await serveTcp((curl) => curl.on("error", () => {}).pipe(guest).pipe(curl));
    const tls = ["--cacert", caFile, "--tls13-ciphers", suite, "--tlsv1.3"];
    const route = ["--noproxy", "*", "--connect-to", `::127.0.0.1:${splice.port}`];
    const reply = run(["curl", "-sSf", ...tls, ...route, "-d", body, "https://site.test/echo"]);
    result.resolve(reply.then((text) => text === body ? "echoed" : "damaged", String));
  });
  return { port, result: result.promise };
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
      const client = await startTlsClient(dir, await request.json());
      tlsResult = client.result;
      return Response.json(local(client.port));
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
