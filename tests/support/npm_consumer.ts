import { writeFileSync } from "node:fs";
import config from "../../deno.json" with { type: "json" };
import assert from "node:assert/strict";
import { ROOT, run, start, tempDir } from "./process.ts";

const SPECIFIERS = Object.keys(config.exports)
  .filter((subpath) => subpath !== "./cli")
  .map((subpath) => `guestwire${subpath.slice(1)}`);

const WISP_CLIENT = `
  import { once } from "node:events";
  import { createServer } from "node:net";
  import WebSocket from "ws";
  import { wispUpstream } from "guestwire/adapters/wisp";

  const echo = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
  await once(echo.listen(0, "127.0.0.1"), "listening");
  const wisp = wispUpstream(process.argv[2], { WebSocket });
  const socket = await wisp.connect({ hostname: "127.0.0.1", port: echo.address().port });
  await new Blob(["over Wisp"]).stream().pipeTo(socket.writable);
  console.log(await new Response(socket.readable).text());
  wisp.close();
  echo.close();
`;

const TYPED_CONSUMER = `
  ${SPECIFIERS.map((name, index) => `export * as module${index} from "${name}";`).join("\n")}
  import { createGateway, type Gateway } from "guestwire";
  import { fetchUpstream } from "guestwire/adapters/fetch";
  import { decodeIpv4 } from "guestwire/ipv4";

  export const gateway: Gateway = createGateway({ upstream: fetchUpstream() });
  export const ttl = (bytes: Uint8Array): number => decodeIpv4(bytes).ttl;
  // @ts-expect-error The types are real, not any.
  createGateway({ mtu: "large" });
`;

const BUNDLE_CONSUMER = `
  import { connectV86, createGateway, fetchUpstream, type Gateway } from "guestwire/browser";
  import { createAuthority } from "guestwire/browser-tls";

  const upstream = fetchUpstream({ authority: await createAuthority() });
  export const gateway: Gateway = createGateway({ upstream });
  // @ts-expect-error The types are real, not any.
  connectV86(5);
`;

/** Prints what each bundle lacks, whether it has TLS, and whether its source map is whole. */
const BUNDLE_LOADER = `
  import { readFileSync } from "node:fs";
  const adapters = ["doh", "fetch", "message-port", "pcap", "qemu", "trace", "v86", "websocket", "wisp"];
  const parts = ["guestwire", ...adapters.map((name) => "guestwire/adapters/" + name)];
  const names = (await Promise.all(parts.map((part) => import(part)))).flatMap(Object.keys);
  for (const name of ["guestwire/browser", "guestwire/browser-tls"]) {
    const [bundle, url] = [await import(name), new URL(import.meta.resolve(name))];
    const [, mapName] = /sourceMappingURL=(.*)/.exec(readFileSync(url, "utf8"));
    const { sourcesContent } = JSON.parse(readFileSync(new URL(mapName, url)));
    const isMapped = sourcesContent.some((text) => text.includes("function createGateway"));
    console.log(names.filter((name) => !bundle[name]), "createAuthority" in bundle, isMapped);
  }
`;

/** Packs the package at `cwd` into `dir`, and gives the tarball's path. */
export async function packTarball(dir, cwd = ROOT) {
  const pack = ["npm", "pack", "--json", "--pack-destination", dir];
  const [{ filename }] = JSON.parse(await run(pack, { cwd, timeoutMs: 600_000 }));
  return `${dir}/${filename}`;
}

export async function installPackage(dir, source) {
  writeFileSync(`${dir}/package.json`, '{ "private": true }');
  await run(["npm", "install", "--no-audit", "--no-fund", source], {
    cwd: dir,
    timeoutMs: 600_000,
  });
}

/** Installs the package from `source` in an empty folder, and uses it there on Node. */
export async function checkInstalled(test, source) {
  using dir = tempDir();
  const options = { cwd: dir.path, timeoutMs: 600_000 };
  const write = (name, text) => writeFileSync(`${dir.path}/${name}`, text);
  const bin = `${dir.path}/node_modules/.bin/guestwire`;
  await installPackage(dir.path, source);

  await test.step("every subpath loads, alike by import and by require", async () => {
    write(
      "load.cjs",
      `const assert = require("node:assert/strict");
      Promise.all(${JSON.stringify(SPECIFIERS)}.map(async (name) => {
        assert.deepEqual(Object.keys(require(name)).sort(), Object.keys(await import(name)));
        return Object.keys(require(name)).length > 0;
      })).then((loaded) => console.log(loaded.every(Boolean)));`,
    );
    assert.equal(await run(["node", "load.cjs"], options), "true\n");
  });

  await test.step("the bundles hold every browser adapter, and map to their source", async () => {
    write("bundles.mjs", BUNDLE_LOADER);
    assert.equal(await run(["node", "bundles.mjs"], options), "[] false true\n[] true true\n");
  });

  await test.step("guestwire demo fetches its page", async () => {
    assert.match(
      await run([bin, "demo"], options),
      /DHCP ack[^]*DNS[^]*\[SYN,ACK\][^]*200 OK, 73 bytes/,
    );
  });

  await test.step("guestwire tap says that it needs Deno", async () => {
    const { code, stderr } = await start([bin, "tap"], options).exited;
    assert.deepEqual([code, stderr], [1, "guestwire: TAP devices need Deno, for its FFI\n"]);
  });

  await test.step("a Wisp client goes through guestwire wisp-server", async () => {
    await using server = start([bin, "wisp-server", "--port=0", "--allow=127.0.0.1"], options);
    const [url] = await server.expect(/ws:\S+/);
    write("client.mjs", WISP_CLIENT);
    assert.equal(await run(["node", "client.mjs", url], options), "over Wisp\n");
    assert.equal((await server.stop("SIGINT")).code, 0);
  });

  await test.step("a strict consumer type-checks, as ESM and as CommonJS", async () => {
    write("consumer.mts", TYPED_CONSUMER);
    write("consumer.cts", TYPED_CONSUMER);
    write("bundles.mts", BUNDLE_CONSUMER);
    const files = ["consumer.mts", "consumer.cts", "bundles.mts"];
    const flags = ["--noEmit", "--strict", "--module", "node16", "--target", "es2022"];
    await run([`${ROOT}node_modules/.bin/tsc`, ...flags, ...files], options);
  });
}
