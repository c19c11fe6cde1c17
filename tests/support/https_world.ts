// What a gateway in a browser has around it: its page, a WebSocket to a TAP device, a CORS proxy,
// and HTTPS sites. It runs in a network namespace. Argument: a folder of files.

import { tapLink } from "../../adapters/tap/mod.ts";
import { joinLinks } from "../../adapters/message-port/mod.ts";
import { webSocketLink } from "../../adapters/websocket/mod.ts";

const [dir] = Deno.args;
const read = (path) => Deno.readTextFileSync(`${dir}/${path}`);

function listen(port, handler, keys) {
  const tls = keys && { cert: read(`${keys}.pem`), key: read(`${keys}.key`) };
  Deno.serve({ hostname: "127.0.0.1", port, ...tls, onListen() {} }, handler);
}

async function home(request) {
  const { pathname, searchParams } = new URL(request.url);
  if (pathname === "/tap") {
    const { socket, response } = Deno.upgradeWebSocket(request);
    joinLinks(tapLink("tap0"), webSocketLink(socket));
    console.log("tap0 is there");
    return response;
  }
  if (pathname === "/proxy") {
    const { method, headers } = request;
    const url = searchParams.get("url").replace("site.test", "127.0.0.1");
    console.log(`proxied ${method} ${new URL(url).pathname}`);
    return await fetch(url, { method, headers, body: request.body && await request.bytes() });
  }
  const page = `<link rel="icon" href="data:,"><script type="module">${read("page.js")}</script>`;
  return new Response(page, { headers: { "content-type": "text/html" } });
}

/** Serves the folder `site` to any origin, as PyPI does. A POST gets its body back. */
async function openSite(request) {
  const headers = { "access-control-allow-origin": "*" };
  if (request.method === "POST") return new Response(await request.bytes(), { headers });
  const { pathname } = new URL(request.url);
  if (pathname === "/moved") {
    return new Response(null, { status: 302, headers: { ...headers, location: "/blob" } });
  }
  const isIndex = pathname.endsWith("/");
  if (isIndex) headers["content-type"] = "text/html";
  const file = `${dir}/site${pathname}${isIndex ? "index.html" : ""}`;
  return new Response(await Deno.readFile(file), { headers });
}

/** Git's own server, which like GitHub's allows no other origin. */
async function gitSite(request) {
  const { pathname, search } = new URL(request.url);
  const backend = new Deno.Command("git", {
    args: ["http-backend"],
    stdin: "piped",
    stdout: "piped",
    env: {
      GIT_PROJECT_ROOT: dir,
      GIT_HTTP_EXPORT_ALL: "1",
      REMOTE_USER: "guest",
      REQUEST_METHOD: request.method,
      PATH_INFO: pathname,
      QUERY_STRING: search.slice(1),
      CONTENT_TYPE: request.headers.get("content-type") ?? "",
      HTTP_CONTENT_ENCODING: request.headers.get("content-encoding") ?? "",
    },
  }).spawn();
  (request.body ?? new Blob().stream()).pipeTo(backend.stdin).catch(() => {});
  const { stdout } = await backend.output();
  const [head] = new TextDecoder().decode(stdout).split("\r\n\r\n");
  const headers = head.split("\r\n").map((line) => line.split(": "));
  return new Response(stdout.subarray(head.length + 4), { headers });
}

listen(80, home);
listen(443, openSite, "trusted");
listen(8443, gitSite, "trusted");
listen(4443, openSite, "untrusted");
console.log("ready");
