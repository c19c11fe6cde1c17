// What the guest finds at demo.test.

import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";

const INDEX = `Hello from demo.test, a site on your own machine.

  /big       8 MiB
  /gzip      10,000 lines, compressed on the wire
  /redirect  leads to /moved
  /md5       POST something to get its digest
  /clock     the time, every second, until you hang up
  /no-cors   a page that a browser may not fetch
`;

/** The body of `/gzip`. */
export const LINES = Array.from({ length: 10_000 }, (_, n) => `This is line ${n + 1}\n`).join("");

/** Answers one request. */
export async function answer(request: Request): Promise<Response> {
  const { pathname } = new URL(request.url);
  const response = request.method === "OPTIONS" ? new Response() : await route(pathname, request);
  if (pathname !== "/no-cors") {
    for (const allowed of ["origin", "headers", "methods"]) {
      response.headers.set(`access-control-allow-${allowed}`, "*");
    }
  }
  response.headers.set("cache-control", "no-store");
  return response;
}

async function route(path: string, request: Request): Promise<Response> {
  switch (path) {
    case "/":
    case "/no-cors":
      return new Response(INDEX);
    case "/big":
      return new Response(new Uint8Array(8 << 20).fill(0x2e));
    case "/gzip":
      // busybox wget cannot decompress, and names no coding that it accepts.
      return request.headers.get("accept-encoding")?.includes("gzip")
        ? new Response(new Uint8Array(gzipSync(LINES)), { headers: { "content-encoding": "gzip" } })
        : new Response(LINES);
    case "/redirect":
      return new Response(null, { status: 302, headers: { location: "/moved" } });
    case "/moved":
      return new Response("You followed a redirect.\n");
    case "/md5":
      return new Response(`${createHash("md5").update(await request.bytes()).digest("hex")}\n`);
    case "/clock":
      return new Response(clock().pipeThrough(new TextEncoderStream()));
    default:
      return new Response("Not found\n", { status: 404 });
  }
}

function clock(): ReadableStream<string> {
  let timer: ReturnType<typeof setInterval>;
  return new ReadableStream({
    start(controller) {
      timer = setInterval(() => controller.enqueue(`${new Date().toISOString()}\n`), 1000);
    },
    cancel: () => clearInterval(timer),
  });
}
