import assert from "node:assert/strict";
import * as ipv6 from "./mod.ts";

const { formatIpv6Address: format, parseIpv6Address: parse } = ipv6;

Deno.test("an address is written in its canonical form", () => {
  const forms = {
    "2001:0DB8:0:0:0:0:0:0001": "2001:db8::1",
    "0:0:0:0:0:0:0:0": "::",
    "2001:db8::1:1:1:1:1": "2001:db8:0:1:1:1:1:1",
    "2001:db8:0:0:1:0:0:1": "2001:db8::1:0:0:1",
    "2001:0:0:1:0:0:0:1": "2001:0:0:1::1",
    "::FFFF:c000:201": "::ffff:192.0.2.1",
    "64:ff9b::192.0.2.1": "64:ff9b::c000:201",
  };
  for (const [text, canonical] of Object.entries(forms)) {
    assert.equal(format(parse(text)), canonical);
  }
});

Deno.test("other text is no address", () => {
  const padded = ["::ffff:010.0.0.1", "::ffff:1.2.3.04"];
  for (
    const text of ["", ":::", "1::2::3", "[::1]", "fe80::1%0", "1.2.3.4", "::1\n", ...padded, 1]
  ) {
    assert.equal(ipv6.isIpv6Address(text), false, text);
    assert.throws(() => parse(text), TypeError);
  }
  assert.throws(() => format(1), TypeError);
  assert.throws(() => format(-1n), RangeError);
});

Deno.test("scopes, groups and a card's address", () => {
  const texts = ["fe7f::", "fe80::", "febf::1", "fec0::", "ff02::1"];
  assert.deepEqual(texts.filter((text) => ipv6.isIpv6LinkLocal(parse(text))), [
    "fe80::",
    "febf::1",
  ]);
  assert.deepEqual(texts.filter((text) => ipv6.isIpv6Multicast(parse(text))), ["ff02::1"]);
  const address = ipv6.slaacAddress(parse("2001:db8::9"), 0x3456_789a_bcde);
  assert.equal(format(address), "2001:db8::3656:78ff:fe9a:bcde");
  assert.equal(format(ipv6.solicitedNodeAddress(address)), "ff02::1:ff9a:bcde");
  assert.equal(ipv6.ipv6MulticastMac(ipv6.solicitedNodeAddress(address)), 0x3333_ff9a_bcde);
});
