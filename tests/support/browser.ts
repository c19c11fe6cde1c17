import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import process from "node:process";
import { build, stop } from "esbuild";
import { chromium } from "playwright-core";
import config from "../../deno.json" with { type: "json" };
import { ROOT, start, tempDir } from "./process.ts";

export function findChromium() {
  const paths = process.env.PATH.split(":").map((folder) => `${folder}/chromium`);
  const path = process.env.CHROMIUM ?? paths.find((path) => existsSync(path));
  assert(path, "Install Chromium, or name it in CHROMIUM");
  return path;
}

/** Headless Chromium, which can reach only loopback. There, `site.test` is found too. */
export function launchChromium({ executablePath = findChromium(), args = [] } = {}) {
  const names = "MAP site.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
  const confined = ["--disable-quic", "--no-proxy-server", `--host-resolver-rules=${names}`];
  return chromium.launch({ executablePath, args: [...confined, ...args] });
}

/**
 * Loads `script` in headless Firefox, and gives what its global `main()` resolves to, as JSON.
 * `handler` answers the page's own requests, on its origin.
 */
export async function runInFirefox(script, handler = () => new Response(null, { status: 404 })) {
  const result = Promise.withResolvers();
  const page = `<script src="/script.js"></script><script>
    (async () => main())().catch((error) => ({ error: error + "\\n" + error.stack }))
      .then((value) => fetch("/result", { method: "POST", body: JSON.stringify(value) }));
    </script>`;
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      const { hostname, pathname } = new URL(request.url, "http://elsewhere");
      const typed = (body, type) => new Response(body, { headers: { "content-type": type } });
      if (hostname !== "127.0.0.1") return new Response(null, { status: 403 });
      if (pathname === "/") return typed(page, "text/html");
      if (pathname === "/script.js") return typed(script, "text/javascript");
      if (pathname !== "/result") return await handler(request);
      result.resolve(await request.json());
      return new Response();
    },
  );
  using profile = tempDir();
  // What Firefox would send to its makers goes to the server above, which refuses it.
  const preferences = {
    "network.proxy.type": 1,
    "network.proxy.http": "127.0.0.1",
    "network.proxy.http_port": server.addr.port,
    "network.proxy.ssl": "127.0.0.1",
    "network.proxy.ssl_port": server.addr.port,
    "network.proxy.allow_bypass": false,
    "network.proxy.failover_direct": false,
    "network.connectivity-service.enabled": false,
  };
  const lines = Object.entries(preferences).map((pair) =>
    `user_pref(${JSON.stringify(pair).slice(1, -1)});`
  );
  writeFileSync(`${profile.path}/user.js`, lines.join("\n"));
  const url = `http://127.0.0.1:${server.addr.port}/`;
  await using firefox = start(
    [
      process.env.FIREFOX ?? "firefox-esr",
      "--headless",
      "--no-remote",
      "--profile",
      profile.path,
      url,
    ],
    { env: { HOME: profile.path }, timeoutMs: 300_000 },
  );
  const ended = firefox.exited.then(({ stderr }) => ({ error: `Firefox ended: ${stderr}` }));
  return await Promise.race([result.promise, ended]);
}

/** One script for a page, from esbuild's options. Paths start at the project's root. */
export async function bundle(options) {
  const settings = { bundle: true, write: false, absWorkingDir: ROOT, alias: config.imports };
  const { outputFiles } = await build({ ...settings, ...options });
  await stop();
  return outputFiles[0].text;
}
