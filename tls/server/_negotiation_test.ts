import assert from "node:assert/strict";
import { clientHello, hex } from "../../tests/support/tls.ts";
import { P256, X25519 } from "./_key_exchange.ts";
import { negotiate } from "./_negotiation.ts";
import { decodeOffer } from "./_offer.ts";
import { availableSuites } from "./_suites.ts";

function groupFor(extensions, ownGroups = [X25519, P256]) {
  return negotiate(decodeOffer(clientHello({ extensions }).subarray(4)), ownGroups).group;
}

Deno.test("the group is the best one with a share, or else the best in common", () => {
  assert.equal(groupFor({}), X25519);
  assert.equal(groupFor({ 51: hex("0005 0017 0001 04") }), P256);
  assert.equal(groupFor({ 51: hex("0000") }), X25519);
});

Deno.test("P-256 serves a runtime without X25519, and a TLS 1.2 client with no list", () => {
  assert.equal(groupFor({}, [P256]), P256);
  assert.equal(groupFor({ 10: null, 43: null, 51: null }), P256);
});

Deno.test("the suite is the client's first that the runtime has in the chosen version", async () => {
  function suiteFor(cipherSuites, ownSuites, extensions) {
    const offer = decodeOffer(clientHello({ cipherSuites, extensions }).subarray(4));
    return negotiate(offer, [X25519], ownSuites).suite;
  }
  const both = await availableSuites();
  const [aes, chaCha] = both;
  assert.equal(suiteFor([0x1302, 0x1303, 0x1301], both), chaCha);
  assert.equal(suiteFor([0x1301, 0x1303], both), aes);
  assert.equal(suiteFor([0xcca9, 0x1301, 0x1303], both), aes);
  assert.equal(suiteFor([0x1301, 0xcca9, 0xc02b], both, { 43: null }), chaCha);
  assert.equal(suiteFor([0xc02b, 0xcca9], both, { 43: null }), aes);
  assert.equal(suiteFor([0x1303, 0x1301], [aes]), aes);
  assert.throws(() => suiteFor([0x1303], [aes]), { alert: "handshake_failure" });
});
