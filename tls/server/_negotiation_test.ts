import assert from "node:assert/strict";
import { clientHello, hex } from "../../tests/support/tls.ts";
import { P256, X25519 } from "./_key_exchange.ts";
import { negotiate } from "./_negotiation.ts";
import { decodeOffer } from "./_offer.ts";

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
