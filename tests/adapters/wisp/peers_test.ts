import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { extensions } from "@mercuryworkshop/wisp-js/client";
import { WebSocket as PausableWebSocket, WebSocketServer } from "ws";
import { wispUpstream } from "../../../adapters/wisp/mod.ts";
import { serveWisp } from "../../../adapters/wisp-server/mod.ts";
import { encodeWisp } from "../../../wisp/mod.ts";
import {
  bytes,
  collect,
  credit,
  dialWispJs,
  digest,
  freePort,
  local,
  pattern,
  record,
  send,
} from "../../support/wisp.ts";
import {
  serveEcho,
  serveFlood,
  serveTcp,
  serveUdpEcho,
  serveUpgrades,
} from "../../support/wisp.ts";
import { serveWispJs, testWith, text, until } from "../../support/wisp.ts";

const BLOB = pattern(8 << 20);
const allow = ["127.0.0.1"];

for (const [kind, WebSocket] of [["global", globalThis.WebSocket], ["ws", PausableWebSocket]]) {
  for (const version of [1, 2]) {
    testWith(`our client (${kind}) works with the wisp-js server, v${version}`, async (use) => {
      const [server, echo] = [use(await serveWispJs(version)), use(await serveEcho())];
      let motd;
      const wisp = use(wispUpstream(server.url, { WebSocket, onMotd: (text) => motd = text }));

      const tcp = await wisp.connect(echo);
      const [, echoed] = await Promise.all([
        send(tcp.writable, BLOB),
        collect(tcp.readable, BLOB.length),
      ]);
      assert.equal(digest(echoed.data), digest(BLOB));
      assert.equal(motd, version === 2 ? "Hello from wisp-js" : undefined);

      const udp = await wisp.connectUdp(use(await serveUdpEcho()));
      const reader = udp.readable.getReader();
      for (const size of [1, 0, 5000]) {
        await send(udp.writable, pattern(size));
        assert.deepEqual((await reader.read()).value, pattern(size));
      }

      const banner = await wisp.connect(use(await serveTcp((socket) => socket.end("220 ready"))));
      assert.equal(await new Response(banner.readable).text(), "220 ready");
      const refused = await wisp.connect(local(await freePort()));
      assert.equal((await collect(refused.readable)).error.reason, 3);
    });
  }

  testWith(`an upload to a slow target through wisp-js survives a close (${kind})`, async (use) => {
    let received;
    const sink = use(
      await serveTcp((socket) => {
        const chunks = [];
        socket.on("end", () => received = Buffer.concat(chunks));
        // Longer than the quiet time, with part of the upload still queued in wisp-js.
        setTimeout(() => socket.on("data", (chunk) => chunks.push(chunk)), 700);
      }),
    );
    const wisp = use(wispUpstream(use(await serveWispJs(2)).url, { WebSocket, quietMs: 200 }));
    const { readable, writable } = await wisp.connect(sink);
    await send(writable, BLOB);
    await writable.close();
    assert.equal((await collect(readable)).error.code, "timeout");
    await until(() => received);
    assert.equal(digest(received), digest(BLOB));
  });

  testWith(
    `a stalled stream on wisp-js is cut, and its neighbour is not (${kind})`,
    async (use) => {
      const options = { WebSocket, maxBufferSize: 2 << 20, maxPauseMs: 50 };
      const wisp = use(wispUpstream(use(await serveWispJs(2)).url, options));
      const limits = [];
      const neighbour = await wisp.connect(use(await serveEcho()));
      const flood = use(await serveFlood(8 << 20));
      const stalled = await wisp.connect(flood, { onLimit: (name) => limits.push(name) });
      await until(() => limits.length);
      await send(neighbour.writable, bytes("alive"));
      assert.equal(text((await collect(neighbour.readable, 5)).data), "alive");
      const { data, error } = await collect(stalled.readable);
      assert.ok(data.length > 1 << 20 && data.length <= 2 << 20);
      assert.equal(error.code, "limit");
    },
  );

  testWith(`a restart of wisp-js resets streams, and dials wait for it (${kind})`, async (use) => {
    const [server, echo] = [use(await serveWispJs(2)), use(await serveEcho())];
    const wisp = use(wispUpstream(server.url, { WebSocket }));
    const lost = await wisp.connect(echo);
    await server.close();
    assert.equal((await collect(lost.readable)).error.code, "reset");
    const dial = wisp.connect(echo);
    use(await serveWispJs(2, server.port));
    const { readable, writable } = await dial;
    await send(writable, bytes("back"));
    assert.equal(text((await collect(readable, 4)).data), "back");
  });

  testWith(`a v1 server that ignores the subprotocol is reached (${kind})`, async (use) => {
    const upgrader = new WebSocketServer({ noServer: true, handleProtocols: () => false });
    let types = "";
    const server = await serveUpgrades((request, socket, head) =>
      upgrader.handleUpgrade(request, socket, head, (ws) => {
        ws.on("error", () => {}).on("message", (message) => types += message[0]);
        ws.send(encodeWisp(credit(0, 8)));
      })
    );
    await use(wispUpstream(use(server).url, { WebSocket })).connect(local(7));
    await until(() => types);
    assert.equal(types, "1");
  });
}

for (const version of [1, 2]) {
  testWith(`the wisp-js client works with our server, v${version}`, async (use) => {
    const server = use(await serveWisp({ allow, motd: "Welcome", shutdownMs: 0 }));
    const client = use(await dialWispJs(server.url, { wisp_version: version }));
    const open = ({ port }, kind?) => client.create_stream("127.0.0.1", port, kind);
    assert.equal(client.wisp_version, version);
    assert.equal(client.server_motd, version === 2 ? "Welcome" : null);

    const tcp = open(use(await serveEcho()));
    const echoed = record(tcp);
    for (let at = 0; at < BLOB.length; at += 16384) tcp.send(BLOB.slice(at, at + 16384));
    await until(() => echoed.size === BLOB.length);
    assert.equal(digest(Buffer.concat(echoed.chunks)), digest(BLOB));

    const udp = open(use(await serveUdpEcho()), "udp");
    const datagrams = record(udp);
    for (const size of [3, 0, 5000]) udp.send(pattern(size));
    await until(() => datagrams.chunks.length === 3);
    assert.deepEqual(datagrams.chunks.map((chunk) => chunk.length), [3, 0, 5000]);

    const banner = record(open(use(await serveTcp((socket) => socket.end("220 ready")))));
    const refused = record(open(local(await freePort())));
    await until(() => banner.reason && refused.reason);
    assert.deepEqual([banner.size, banner.reason, refused.reason], [9, 2, 0x44]);

    let received;
    const sink = await serveTcp(async (socket) => {
      received = Buffer.concat(await socket.toArray());
    });
    const upload = open(use(sink));
    upload.send(pattern(500_000));
    upload.close();
    await until(() => received);
    assert.equal(digest(received), digest(pattern(500_000)));
  });
}

testWith("our server takes a password in the layout that wisp-js sends", async (use) => {
  const { url } = use(await serveWisp({ password: "sesame" }));
  const login = (password) => ({
    wisp_extensions: [
      new extensions.PasswordAuthExtension({ client_config: { username: "me", password } }),
    ],
  });
  assert.ok(use(await dialWispJs(url, login("sesame"))).connected);
  await assert.rejects(dialWispJs(url, login("guess")), /closed/);
  await assert.rejects(dialWispJs(url, { wisp_version: 1 }), /closed/);
});
