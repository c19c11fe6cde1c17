// What a gateway in a tab has around it: its page, a WebSocket to a TAP device, our CORS proxy, and
// a site. It runs in a network namespace. Arguments: a folder of files, and the site's address.
//
// A path's first part is the site's attitude to other origins. "open" lets them read, but refuses
// preflights and exposes no field. "full" permits everything. "closed" knows nothing of CORS.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { WebSocketServer } from "ws";
import { corsProxyHandler } from "../../adapters/cors-proxy/mod.ts";
import { joinLinks } from "../../adapters/message-port/mod.ts";
import { tapLink } from "../../adapters/tap/mod.ts";
import { webSocketLink } from "../../adapters/websocket/mod.ts";

const [dir, address] = Deno.args;
const FILE = Buffer.from(Array.from({ length: 100_000 }, (_, n) => n).join());
/** What the site has been asked since `/log` was last read. */
const log = [];

const PAGES = {
  echo: ({ method, headers }, query, body) => {
    const shown = (query.get("show") ?? "").split(",").map((name) => headers[name]);
    return [200, JSON.stringify([method, createHash("md5").update(body).digest("hex"), shown])];
  },
  go: (_, query) => [Number(query.get("status") ?? 302), "", { location: query.get("to") }],
  // Each answer differs, and is fresh for an hour.
  news: () => [200, `edition ${log.length}`, { "cache-control": "max-age=3600" }],
  login: () => [302, "", { location: "echo?show=cookie", "set-cookie": ["a=1", "b=2"] }],
  private: ({ headers }) =>
    headers.authorization ? [200, "welcome"] : [401, "", { "www-authenticate": 'Basic realm="a"' }],
  files(request) {
    const path = request.url.replace(/^\/\w+|\?.*/g, "");
    if (!request.headers.authorization) return PAGES.private(request);
    return existsSync(dir + path) ? [200, readFileSync(dir + path)] : [404, ""];
  },
  file({ method, headers }, query) {
    const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(headers.range) ?? [];
    if (from === undefined || (method === "HEAD" && query.has("cap"))) {
      const zips = query.has("zip") && /gzip/.test(headers["accept-encoding"]);
      return zips ? [200, gzipSync(FILE), { "content-encoding": "gzip" }] : [200, FILE];
    }
    const first = from ? Number(from) : FILE.length - to;
    const part = FILE.subarray(first, from && to ? Number(to) + 1 : undefined)
      .subarray(0, query.get("cap") ?? undefined);
    const range = `bytes ${first}-${first + part.length - 1}/${FILE.length}`;
    return [206, part, { "content-range": range }];
  },
};

const site = createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, "http://site");
  const [, attitude, page] = pathname.split("/");
  const body = Buffer.concat(await Array.fromAsync(request));
  if (attitude === "log") return response.end(log.splice(0).join("\n"));
  if (attitude !== "closed") response.setHeader("access-control-allow-origin", "*");
  if (attitude === "full") response.setHeader("access-control-expose-headers", "*");
  if (request.headers["access-control-request-method"]) {
    const granted = {
      "access-control-allow-methods": "*",
      "access-control-allow-headers": request.headers["access-control-request-headers"] ?? "",
    };
    if (attitude !== "full") log.push("refused preflight");
    return response.writeHead(attitude === "full" ? 204 : 405, attitude === "full" ? granted : {})
      .end();
  }
  log.push(`${request.method} ${page} ${body.length}`);
  const [status, content, fields] = PAGES[page](request, searchParams, body);
  response.writeHead(status, { "content-length": Buffer.byteLength(content), ...fields });
  response.end(request.method === "HEAD" ? undefined : content);
}).listen(80, address);

const handleProtocols = (offered) => offered.has("b") && "b";
new WebSocketServer({ server: site, handleProtocols }).on("connection", async (socket, { url }) => {
  socket.on("message", (data, binary) => {
    if (`${data}` === "bye") socket.close(4001, "done");
    else if (`${data}` === "cut") socket.terminate();
    else socket.send(data, { binary });
  });
  socket.send(url);
  // As fast as the peer takes them.
  const count = Number(/^\/flood\/(\d+)/.exec(url)?.[1] ?? 0);
  for (let n = 0; n < count; n++) {
    await new Promise((sent) => socket.send(Buffer.alloc(50_000, n), sent));
  }
  if (count > 0) socket.send("end");
});

const proxy = corsProxyHandler({ allow: [address] });
const onLoopback = (port) => ({ hostname: "127.0.0.1", port, onListen() {} });
Deno.serve(onLoopback(8080), proxy);
Deno.serve(onLoopback(8081), corsProxyHandler());
Deno.serve(onLoopback(80), (request) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/proxy") return proxy(request);
  if (pathname === "/tap") {
    const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
    joinLinks(tapLink("tap0"), webSocketLink(socket));
    console.log("tap0 is there");
    return response;
  }
  const page = `<script type="module">${Deno.readTextFileSync(`${dir}/page.js`)}</script>`;
  return new Response(page, { headers: { "content-type": "text/html", "set-cookie": "page=1" } });
});
console.log("ready");
