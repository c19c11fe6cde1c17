// The server against node:tls: Node's own, which is OpenSSL, and Deno's, which is rustls.
import assert from "node:assert/strict";
import { createAuthority } from "../../tls/mod.ts";
import { DENO, ROOT, run } from "../support/process.ts";
import { listenTls } from "../support/tls.ts";

const authority = await createAuthority();

async function echo({ readable, writable, serverName }) {
  await readable.pipeTo(writable);
  return serverName;
}

/** Echoes a megabyte with each set of options, and gives what both ends made of each. */
async function tryAll(runtime, ...optionSets) {
  await using server = listenTls(authority, echo, { hostname: "127.0.0.1" });
  const shared = { host: "127.0.0.1", port: server.port, ca: authority.certificate };
  const all = JSON.stringify(optionSets.map((options) => ({ ...shared, ...options })));
  const output = await run([...runtime, `${ROOT}tests/support/node_tls_client.mjs`, all]);
  return { client: JSON.parse(output), server: await Promise.all(server.outcomes) };
}

for (const [name, runtime] of Object.entries({ Node: ["node"], Deno: DENO })) {
  Deno.test(`${name} echoes through both versions, by name and by address`, async () => {
    const { client, server } = await tryAll(
      runtime,
      { servername: "a.test", ALPNProtocols: ["h2", "http/1.1"] },
      { servername: "b.test", ALPNProtocols: ["http/1.0"], maxVersion: "TLSv1.2" },
      {},
    );
    assert.deepEqual(client, ["TLSv1.3 http/1.1", "TLSv1.2 http/1.0", "TLSv1.3 false"]);
    assert.deepEqual(server, ["a.test", "b.test", undefined]);
  });
}

Deno.test("Node gets through with P-256, after a retry, and with no extended master secret", async () => {
  const SSL_OP_NO_EXTENDED_MASTER_SECRET = 1;
  const { client } = await tryAll(
    ["node"],
    { ecdhCurve: "P-256" },
    { ecdhCurve: "P-384:X25519" },
    { ecdhCurve: "P-256", maxVersion: "TLSv1.2", secureOptions: SSL_OP_NO_EXTENDED_MASTER_SECRET },
  );
  assert.deepEqual(client, ["TLSv1.3 false", "TLSv1.3 false", "TLSv1.2 false"]);
});

Deno.test("Node refuses another authority, and is refused old ciphers and renegotiation", async () => {
  const { client } = await tryAll(
    ["node"],
    { ca: (await createAuthority()).certificate },
    { maxVersion: "TLSv1.2", ciphers: "ECDHE-ECDSA-AES128-SHA" },
    { maxVersion: "TLSv1.2", renegotiates: true },
  );
  assert.deepEqual(client, [
    "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
    "ERR_SSL_SSLV3_ALERT_HANDSHAKE_FAILURE",
    "ERR_SSL_NO_RENEGOTIATION",
  ]);
});
