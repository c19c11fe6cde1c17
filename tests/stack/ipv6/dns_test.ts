import assert from "node:assert/strict";
import { tableResolver } from "../../../mod.ts";
import { never } from "../../support/network.ts";
import { ipv6Test, OUTSIDE6, wrapped } from "../../support/raw_ipv6_guest.ts";

const record = (name, type, data, ttl = 30) => ({ name, type, data, ttl });
const ZONE = [
  record("both.test", "A", "192.0.2.1"),
  record("both.test", "AAAA", "2001:db8::1"),
  record("four.test", "A", "192.0.2.4"),
  record("six.test", "AAAA", "2001:db8::6"),
  record("mapped.test", "A", "192.0.2.5"),
  record("mapped.test", "AAAA", "::ffff:192.0.2.5"),
  record("blocked.test", "A", "0.0.0.0"),
  record("self.test", "A", "127.0.0.1"),
  record("4.2.0.192.in-addr.arpa", "PTR", "four.test"),
];

function resolver({ name, type }) {
  const find = (owner) => ZONE.filter((record) => record.name === owner && record.type === type);
  if (name === "alias.test") {
    return { answers: [record(name, "CNAME", "four.test"), ...find("four.test")] };
  }
  if (name === "broken.test") {
    return type === "A"
      ? { answers: [record(name, "A", "192.0.2.6")] }
      : { responseCode: 3, answers: [] };
  }
  const isKnown = ZONE.some((record) => record.name === name);
  return Promise.resolve({ responseCode: isKnown ? 0 : 3, answers: find(name) });
}

async function ask(guest, ...question) {
  const { responseCode, answers } = await guest.dns(...question);
  return [responseCode, ...answers.map(({ data }) => data)];
}

const reversed = (address) =>
  `${[...address.toString(16).padStart(32, "0")].reverse().join(".")}.ip6.arpa`;

ipv6Test("a name's AAAA wraps its stand-in, and leads back to the name", {}, async (net, guest) => {
  const address = await guest.lookUp("A.test");
  assert.equal(address, wrapped((await guest.dns("a.test", "A")).answers[0].data));
  assert.deepEqual(await ask(guest, reversed(address), "PTR"), [0, "a.test"]);
  assert.deepEqual(await ask(guest, reversed(OUTSIDE6), "PTR"), [3]);
  assert.equal((await net.rawGuest().take()).length, 1);
  assert.deepEqual(await ask(guest, "ipv4only.arpa"), [0, "2001:2::c000:aa", "2001:2::c000:ab"]);
  // NXDOMAIN for another type would deny the whole name.
  assert.deepEqual(await ask(guest, "ipv4only.arpa", "A"), [0, "192.0.0.170", "192.0.0.171"]);
  assert.deepEqual(await ask(guest, "ipv4only.arpa", "MX"), [0]);
});

ipv6Test("DNS64 wraps the A records of a name that has no AAAA", { resolver }, async (_, guest) => {
  assert.deepEqual(await ask(guest, "both.test"), [0, "2001:db8::1"]);
  assert.deepEqual(await ask(guest, "six.test"), [0, "2001:db8::6"]);
  assert.deepEqual(await ask(guest, "four.test"), [0, "2001:2::c000:204"]);
  assert.deepEqual(await ask(guest, "alias.test"), [0, "four.test", "2001:2::c000:204"]);
  assert.deepEqual(await ask(guest, "mapped.test"), [0, "2001:2::c000:205"]);
  assert.deepEqual(await ask(guest, "broken.test"), [0, "2001:2::c000:206"]);
  assert.deepEqual(await ask(guest, "none.test"), [3]);
  // Wrapped, these would mean the gateway's machine.
  for (const name of ["blocked.test", "self.test"]) assert.deepEqual(await ask(guest, name), [0]);
  const { answers: [pointer] } = await guest.dns(reversed(wrapped("192.0.2.4")), "PTR");
  assert.deepEqual([pointer.name, pointer.data], [reversed(wrapped("192.0.2.4")), "four.test"]);
});

ipv6Test("a table may hold either family", {
  resolver: tableResolver({ "four.test": "192.0.2.4", "six.test": "2001:DB8::6" }),
}, async (_, guest) => {
  assert.deepEqual(await ask(guest, "four.test"), [0, "2001:2::c000:204"]);
  assert.deepEqual(await ask(guest, "six.test"), [0, "2001:db8::6"]);
  assert.deepEqual(await ask(guest, "six.test", "A"), [0]);
});

const verdicts = { "both.test": { needsStandIn: true }, "six.test": { refusedBy: "only" } };
ipv6Test("the upstream's lists and served names come before the resolver", {
  resolver,
  upstream: { connect: never, judgeName: (name) => verdicts[name] ?? {} },
}, async (net, guest) => {
  const refusals = [];
  net.gateway.on("refusal", ({ hostname }) => refusals.push(hostname));
  net.gateway.listen({ hostname: "four.test", port: 80 });
  assert.deepEqual([await ask(guest, "six.test"), refusals], [[3], ["six.test"]]);
  for (const name of ["both.test", "four.test"]) {
    assert.match((await ask(guest, name))[1], /^2001:2::c61[23]:/);
  }
});

ipv6Test("with no UDP outside, any IPv6 server's DNS is the gateway's", {
  upstream: { connect: never },
}, async (_, guest) => {
  assert.match((await ask(guest, "a.test", "A", {}, OUTSIDE6))[1], /^198\.1[89]\./);
});
