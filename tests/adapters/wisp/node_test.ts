import assert from "node:assert/strict";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { collect, digest, pattern, send, serveEcho, testWith } from "../../support/wisp.ts";
import { serveWispOnNode, startOnNode } from "../../support/node_process.ts";

testWith("the server runs on Node, and its process ends after a stop", async (use) => {
  const server = use(await serveWispOnNode({ password: "sesame", shutdownMs: 50 }));
  const echo = use(await serveEcho());
  const wisp = use(wispUpstream(server.url, { credentials: { password: "sesame" } }));
  const [busy, idle] = [await wisp.connect(echo), await wisp.connect(echo)];
  const blob = pattern(8 << 20);
  const [echoed] = await Promise.all([
    collect(busy.readable),
    send(busy.writable, blob).then(() => busy.writable.close()),
  ]);
  assert.deepEqual([digest(echoed.data), echoed.error], [digest(blob), undefined]);
  Deno.kill(server.child.pid, "SIGTERM");
  assert.equal((await collect(idle.readable)).error.code, "reset");
  assert.equal(await server.exited, 0);
});

testWith("the client runs on Node, and its process ends after a close", async (use) => {
  const server = use(await serveWisp({ allow: ["127.0.0.1"] }));
  const { port } = use(await serveEcho());
  const node = await startOnNode(`
    import { WebSocket } from "ws";
    import { wispUpstream } from "./adapters/wisp/mod.ts";
    const wisp = wispUpstream("${server.url}", { WebSocket });
    const dial = () => wisp.connect({ hostname: "127.0.0.1", port: ${port} });

    const writer = (await dial()).writable.getWriter();
    await writer.write(new Uint8Array(1));
    const stuck = writer.write(new Uint8Array(64 << 20)).catch((error) => error.code);
    await writer.abort();

    const { readable, writable } = await dial();
    await new Response("hello").body.pipeTo(writable);
    console.log(await stuck, await new Response(readable).text());
    wisp.close();
  `);
  assert.deepEqual([use(node).line, await node.exited], ["reset hello", 0]);
});
