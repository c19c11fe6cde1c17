import assert from "node:assert/strict";
import {
  createGateway,
  createHost,
  dhcpSettings,
  fixedResolver,
  tableResolver,
  upstreamResolver,
} from "../../../mod.ts";

function warningsOf(action) {
  const [{ warn }, warnings] = [console, []];
  console.warn = (text) => warnings.push(text);
  try {
    action();
  } finally {
    console.warn = warn;
  }
  return warnings;
}

Deno.test("a misspelt option gets one warning, and an unrelated one none", () => {
  const cases = [
    [createGateway, "isolated", "isolate"],
    [createHost, "dnsserver", "dnsServer"],
    [dhcpSettings, "fixedLease", "fixedLeases"],
    [(options) => upstreamResolver({ hostname: "a", port: 53 }, options), "clok", "clock"],
  ];
  for (const [create, wrong, right] of cases) {
    const warnings = warningsOf(() => create({ [wrong]: true, somethingElse: 1 }));
    assert.equal(warnings.length, 1, wrong);
    assert.match(warnings[0], new RegExp(`"${wrong}".*"${right}"`));
  }
});

Deno.test("a resolver's bad address is named by its field", () => {
  assert.throws(() => tableResolver({ "a.test": "10.0.0" }), /^TypeError: names\["a.test"\]/);
  assert.throws(() => tableResolver({ "a.test": 7 }), /^TypeError: names\["a.test"\]/);
  assert.throws(() => fixedResolver("a.test"), /^TypeError: address/);
});

Deno.test("a resolver's bad argument is named", () => {
  const server = { hostname: "192.0.2.1", port: 53 };
  assert.throws(() => tableResolver({}, "8.8.8.8"), /fallback/);
  assert.throws(() => upstreamResolver({ port: 53 }), /hostname/);
  assert.throws(() => upstreamResolver({ ...server, port: 0 }), /port/);
  assert.throws(() => upstreamResolver(server, { clock: {} }), /clock/);
  assert.throws(() => upstreamResolver(server)({}, {}), /no upstream/);
});

Deno.test("both addresses of a /31 are machines' own (RFC 3021)", () => {
  using host = createHost({ address: "10.0.0.1", netmask: "255.255.255.254" });
  assert.equal(host.address, "10.0.0.1");
});
