// Serves the example page on loopback, with a Wisp server and a CORS proxy for it to use.
//
//   deno task example [PORT]

import { routeUpstream } from "guestwire";
import { corsProxyHandler } from "guestwire/adapters/cors-proxy";
import { directUpstream } from "guestwire/adapters/direct";
import { serveWisp } from "guestwire/adapters/wisp-server";
import { type Files, pageFiles } from "./files/page.ts";
import { siteFiles } from "./files/site.ts";

const hostname = "127.0.0.1";
const TYPES: Record<string, string> = {
  css: "text/css",
  html: "text/html",
  js: "text/javascript",
  png: "image/png",
  svg: "image/svg+xml",
  txt: "text/plain",
};

function serveFiles(files: Files, index: string): (request: Request) => Response {
  const contents = new Map(files);
  return ({ url }) => {
    const path = new URL(url).pathname.slice(1) || index;
    const content = contents.get(path);
    if (content === undefined) return new Response("Not found\n", { status: 404 });
    const type = TYPES[path.split(".").at(-1)!] ?? "application/octet-stream";
    return new Response(content as BodyInit, { headers: { "content-type": type } });
  };
}

const anyPort = { hostname, port: 0, onListen() {} };
const proxy = Deno.serve(anyPort, corsProxyHandler());

// Wisp reaches demo.test too, so that it can be tried with no Internet.
const site = Deno.serve(anyPort, serveFiles(siteFiles(), "index.txt"));
const loopback = directUpstream({ allow: [hostname] });
const wisp = await serveWisp({
  upstream: routeUpstream([{
    hostname: "demo.test",
    port: 80,
    protocol: "tcp",
    upstream: { connect: (_, dial) => loopback.connect({ hostname, port: site.addr.port }, dial) },
  }], directUpstream()),
});

const files = await pageFiles({
  wispUrl: wisp.url,
  corsProxy: `http://${hostname}:${proxy.addr.port}/`,
});
Deno.serve({
  hostname,
  port: Number(Deno.args[0] ?? 8086),
  onListen: ({ port }) => console.log(`Open http://${hostname}:${port}/`),
}, serveFiles(files, "index.html"));
