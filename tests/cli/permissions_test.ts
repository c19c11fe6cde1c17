// `tap`, `run` and the system's resolver need more of the system, and are tried in tests/guests.

import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import { corsProxyClient } from "../../adapters/cors-proxy/mod.ts";
import { webSocketLink } from "../../adapters/websocket/mod.ts";
import { serveWisp } from "../../adapters/wisp-server/mod.ts";
import { wispUpstream } from "../../adapters/wisp/mod.ts";
import { createHost } from "../../mod.ts";
import { serveHello, startQemuCommand, textAt } from "../support/cli.ts";
import { write } from "../support/network.ts";
import {
  assertLeastPermissions,
  documentedPermissions,
  writeProgram,
} from "../support/permissions.ts";
import { GUESTWIRE, ROOT, run, start, tempDir } from "../support/process.ts";

const MAIN = `${ROOT}cli/main.ts`;

/** Has a guest of `guestwire qemu` fetch a page by name, then stops the command. */
async function browseThroughQemu(program, flags, alsoDo) {
  await using site = serveHello();
  await using qemu = await startQemuCommand(["--allow=*.localhost", ...flags], program);
  const guest = await qemu.plugIn();
  const [address] = await guest.lookup("site.localhost");
  assert.equal(await textAt(guest, `http://${address}:${site.addr.port}/`), "hello");
  await alsoDo?.(guest);
  const { code, stderr } = await qemu.stop("SIGTERM");
  assert.deepEqual([code, stderr], [0, ""]);
}

const COMMANDS = {
  "demo": async (program) => assert.match(await run([...program, "demo"]), /200 OK/),
  "qemu --port N": (program) => browseThroughQemu(program, []),
  "qemu --socket PATH": (program, { PATH }) => browseThroughQemu(program, [`--socket=${PATH}`]),
  async "relay"(program) {
    await using site = serveHello();
    await using relay = start([...program, "relay", "--port=0", "--allow=127.0.0.1"]);
    const [url] = await relay.expect(/ws:\S+/);
    using guest = createHost();
    guest.attach(webSocketLink(new WebSocket(url)));
    await guest.requestLease();
    assert.equal(await textAt(guest, `http://127.0.0.1:${site.addr.port}/`), "hello");
  },
  async "wisp-server"(program) {
    await using site = serveHello();
    await using server = start([...program, "wisp-server", "--port=0", "--allow=localhost"]);
    const upstream = wispUpstream((await server.expect(/ws:\S+/))[0]);
    const { readable, writable } = await upstream.connect({
      hostname: "localhost",
      port: site.addr.port,
    });
    await write(writable, "GET / HTTP/1.0\r\n\r\n");
    assert.match(await new Response(readable).text(), /hello$/);
    upstream.close();
  },
  async "cors-proxy"(program) {
    await using site = serveHello();
    await using proxy = start([...program, "cors-proxy", "--port=0", "--allow=127.0.0.1"]);
    const client = corsProxyClient((await proxy.expect(/http:\S+/))[0]);
    const request = { method: "GET", url: `http://127.0.0.1:${site.addr.port}/`, headers: [] };
    assert.equal(await (await client.relay(request, fetch)).text(), "hello");
  },
  async "trace FILE"(program, { FILE }) {
    await run([...GUESTWIRE, "demo", `--pcap=${FILE}`]);
    assert.match(await run([...program, "trace", FILE]), /DHCP/);
  },
};

async function askForBootFile(guest) {
  const socket = guest.listenUdp({ port: 0 });
  const address = { hostname: "192.168.86.1", port: 69 };
  await socket.send({ data: new TextEncoder().encode("\0\x01boot\0octet\0"), address });
  const { value } = await socket.readable.getReader().read();
  assert.equal(new TextDecoder().decode(value.data), "\0\x03\0\x01kernel");
}

const FLAGS = {
  "--pcap FILE": (program, { FILE }) => browseThroughQemu(program, [`--pcap=${FILE}`]),
  "--log-file FILE": (program, { FILE }) => browseThroughQemu(program, [`--log-file=${FILE}`]),
  "--deny @FILE"(program, { FILE }) {
    writeFileSync(FILE, "ads.test\n");
    return browseThroughQemu(program, [`--deny=@${FILE}`]);
  },
  "--ca DIR/NAME": (program, { FILE }) => browseThroughQemu(program, [`--ca=${FILE}`]),
  "--state DIR/NAME": (program, { FILE }) => browseThroughQemu(program, [`--state=${FILE}`]),
  "--tftp DIR"(program, { DIR }) {
    writeFileSync(`${DIR}/boot`, "kernel");
    return browseThroughQemu(program, [`--tftp=${DIR}`], askForBootFile);
  },
};

/** Each is handed the port of a web server, the URL of a Wisp server and a folder. */
const ADAPTERS = {
  "direct": ({ port }) =>
    `await adapter.directUpstream({ allow: ["127.0.0.1"] }).connect({ hostname: "127.0.0.1", port: ${port} });`,
  "doh": ({ port }) =>
    `const resolve = adapter.dohResolver("http://127.0.0.1:${port}/");
    // The server's "hello" is no DNS message, but shows that it was reached.
    await resolve({ name: "a.test", type: "A", class: 1 }, { signal: AbortSignal.timeout(60_000) })
      .catch((error) => { if (/allow-/.test(Deno.inspect(error))) throw error; });`,
  "fetch": ({ port }) =>
    `const upstream = adapter.fetchUpstream({ allow: ["127.0.0.1"] });
    const { readable, writable } = await upstream.connect({ hostname: "127.0.0.1", port: ${port} });
    writable.getWriter().write(new TextEncoder().encode("GET / HTTP/1.0\\r\\n\\r\\n"));
    const answer = await new Response(readable).text();
    if (!answer.endsWith("hello")) throw new Error(answer);`,
  "wisp": ({ port, wispUrl }) =>
    `await adapter.wispUpstream("${wispUrl}").connect({ hostname: "127.0.0.1", port: ${port} });`,
  "relay": () => `await (await adapter.serveRelay()).close();`,
  "wisp-server": () => `await (await adapter.serveWisp()).close();`,
  "tftp": ({ dir }) =>
    `const file = await adapter.tftpFolder("${dir}")("program.ts", { signal: new AbortController().signal });
    await new Response(file.readable).text();`,
};

for (const [heading, attempts] of [["Command", COMMANDS], ["Flag", FLAGS]]) {
  for (const [name, attempt] of Object.entries(attempts)) {
    Deno.test(`${name} needs just the permissions that the manual gives`, async () => {
      using dir = tempDir();
      const paths = { DIR: dir.path, FILE: `${dir.path}/file`, PATH: `${dir.path}/socket` };
      const besides = heading === "Flag" ? ["--allow-net"] : [];
      await assertLeastPermissions(heading, name, (deno) => {
        rmSync(paths.FILE, { force: true });
        return attempt([...deno, ...besides, MAIN], paths);
      }, paths);
    });
  }
}

for (const [name, bodyFor] of Object.entries(ADAPTERS)) {
  Deno.test(`the ${name} adapter needs just the permissions that the manual gives`, async () => {
    using dir = tempDir();
    await using site = serveHello();
    const wisp = await serveWisp({ allow: ["127.0.0.1"] });
    try {
      const body = bodyFor({ port: site.addr.port, wispUrl: wisp.url, dir: dir.path });
      const program = writeProgram(dir.path, name, body);
      await assertLeastPermissions("Adapter", name, (deno) => run([...deno, program]), {
        DIR: dir.path,
      });
    } finally {
      await wisp.close();
    }
  });
}

Deno.test("every row of permissions in the manual is tried", () => {
  const untried = (heading, tried) =>
    [...documentedPermissions(heading).keys()].filter((name) => !(name in tried)).sort();
  assert.deepEqual(untried("Command", COMMANDS), ["run", "tap"]);
  assert.deepEqual(untried("Adapter", ADAPTERS), ["run", "tap"]);
  assert.deepEqual(untried("Flag", FLAGS), ["--dns system"]);
});
