// Helpers for the Wisp server, the relay and the CORS proxy.

import { readFileSync } from "node:fs";
import { request } from "node:http";
import { corsProxyClient } from "../../adapters/cors-proxy/mod.ts";
import { GUESTWIRE, ROOT, start } from "./process.ts";

/** The first block of code in `language` under a heading of docs/guides/servers.md. */
export function codeInGuide(heading, language) {
  const page = readFileSync(`${ROOT}docs/guides/servers.md`, "utf8");
  const section = page.slice(page.indexOf(`# ${heading}\n`));
  return section.match(RegExp("```" + language + "\\n([^]+?)```"))[1];
}

/** Starts one of the three commands, on any free port unless `flags` name one. */
export async function startCommand(name, flags = [], program = GUESTWIRE) {
  const port = flags.some((flag) => flag.startsWith("--port")) ? [] : ["--port=0"];
  const command = start([...program, name, ...port, ...flags], { timeoutMs: 600_000 });
  const [url] = await command.expect(/\b(?:ws|http):\/\/[\d.:]+\//);
  return { ...command, url, close: () => command.stop() };
}

/** Asks for a WebSocket, and gives the status. An open one stays until `close`. */
export function knock(url, headers = {}, localAddress?) {
  const upgrade = {
    connection: "upgrade",
    upgrade: "websocket",
    "sec-websocket-version": "13",
    "sec-websocket-key": "dGhlIHNhbXBsZSBub25jZQ==",
  };
  return new Promise((resolve, reject) => {
    request(url.replace(/^ws/, "http"), {
      headers: { ...upgrade, ...headers },
      agent: false,
      localAddress,
    })
      .on("upgrade", (_, socket) => {
        socket.on("error", () => {}).resume();
        resolve({ status: 101, close: () => socket.destroy() });
      })
      .on("response", (response) => resolve({ status: response.resume().statusCode, close() {} }))
      .on("error", reject)
      .end();
  });
}

/** Fetches `url` through the CORS proxy at `proxyUrl`, as a page on loopback would. */
export function viaProxy(proxyUrl, url, { headers, send = fetch, ...request } = {}) {
  headers = { origin: "http://localhost", ...headers };
  return corsProxyClient(proxyUrl).relay(
    { method: "GET", url, headers: [], ...request },
    (href, init) => send(new Request(href, { ...init, headers, duplex: "half" })),
  );
}

export async function healthOf(url) {
  const response = await fetch(new URL("/health", url.replace(/^ws/, "http")));
  return `${response.status} ${(await response.text()).trim()}`;
}
