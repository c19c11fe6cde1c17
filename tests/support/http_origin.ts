// An origin on loopback with exact control of the wire, read by Node's own request parser.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTcpServer } from "node:net";
import { Duplex } from "node:stream";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { createAuthority } from "../../tls/mod.ts";

export const TEXT = "a line that compresses well\n".repeat(5000);
export const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");

export const CODED = {
  gzip: ["gzip", gzipSync(TEXT)],
  "x-gzip": ["x-gzip", gzipSync(TEXT)],
  deflate: ["deflate", deflateSync(TEXT)],
  "bare-deflate": ["deflate", deflateRawSync(TEXT)],
  br: ["br", brotliCompressSync(TEXT)],
  twice: ["gzip, br", brotliCompressSync(gzipSync(TEXT))],
};

/** Starts the origin. `pages` maps further paths to a type and a body. */
export async function startOrigin(pages = {}) {
  const requests = [];
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL("http://origin" + request.url);
    const seen = { method: request.method, target: request.url, headers: request.headers };
    requests.push(seen);
    server.emit("seen", new Promise((resolve) => request.socket.once("close", resolve)));
    request.socket.setMaxListeners(0);
    const send = (body, headers = {}, status = 200) => {
      response.writeHead(status, { "content-length": Buffer.byteLength(body), ...headers }).end(
        body,
      );
    };
    if (pathname !== "/no-cors") response.setHeader("access-control-allow-origin", "*");
    const name = pathname.slice(1);
    if (pages[pathname]) send(pages[pathname][1], { "content-type": pages[pathname][0] });
    else if (CODED[name]) send(CODED[name][1], { "content-encoding": CODED[name][0] });
    else if (name === "text") send(TEXT);
    else if (name === "unknown-coding") send("abc", { "content-encoding": "rot13" });
    else if (name === "login") send("no", { "www-authenticate": 'Basic realm="a"' }, 401);
    else if (name === "204") response.writeHead(204).end();
    else if (name === "hang-up") request.socket.destroy();
    else if (name === "silent") return;
    else if (name === "events") response.write("data: 1\n\n");
    else if (name === "redirect") {
      send("", { location: searchParams.get("to"), "set-cookie": ["a=1", "b=2"] }, 302);
    } else if (name.startsWith("cut")) {
      if (name === "cut-length") response.setHeader("content-length", TEXT.length + 1);
      response.write(TEXT, () => request.socket.end());
    } else {
      const hash = createHash("sha256");
      request.on("data", (piece) => hash.update(piece)).on("end", () => {
        const digest = hash.digest("hex");
        send(Buffer.from(JSON.stringify({ ...seen, digest })));
        server.emit("upload", digest);
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: server.address().port,
    requests,
    /** Resolves at the next request, to a list holding the promise that its connection closes. */
    nextRequest: () => once(server, "seen"),
    /** Resolves when a request's body has arrived whole, to a list holding its digest. */
    nextUpload: () => once(server, "upload"),
    close() {
      server.closeAllConnections();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

/** A TLS server on loopback, whose certificate nobody trusts. */
export async function startUntrustedSite() {
  const authority = await createAuthority();
  const server = createTcpServer((socket) => {
    socket.on("error", () => {});
    authority.serve(Duplex.toWeb(socket), { hostname: "127.0.0.1" }).catch(() => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server;
}
