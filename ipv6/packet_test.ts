import assert from "node:assert/strict";
import {
  assertCodec,
  assertEncodesInPlace,
  assertMalformed,
  filler,
  hex,
  IPV6_ADDRESSES,
  patched,
} from "../tests/support/codecs.ts";
import * as ipv6 from "./mod.ts";

const codec = { decode: ipv6.decodeIpv6, encode: ipv6.encodeIpv6 };
const WIRE = hex(`6b812345 0013 00 40 ${"00".repeat(15)}01 ff02${"00".repeat(13)}16
  2c00 05020000 0100   11000009 01020304   aabbcc`);

Deno.test("a packet with a Hop-by-Hop and a Fragment header", () => {
  assertCodec(codec, WIRE, {
    source: 1n,
    destination: ipv6.parseIpv6Address("ff02::16"),
    trafficClass: 0xb8,
    flowLabel: 0x12345,
    hopLimit: 64,
    extensionHeaders: [{ type: 0, data: hex("05020000 0100") }],
    fragment: { id: 0x01020304, offset: 8, more: true },
    protocol: 17,
    payload: hex("aabbcc"),
  });
  assertEncodesInPlace(codec, WIRE);
  assert.equal(ipv6.decodeIpv6(Uint8Array.of(...WIRE, 0, 0)).payload.length, 3);
});

Deno.test("malformed packets name their fault", () => {
  const check = (wire, ...fault) => assertMalformed(ipv6.decodeIpv6, wire, "IPv6", ...fault);
  check(WIRE.subarray(0, 39), "length", 39);
  check(patched(WIRE, 0, 0x45), "version", 4);
  check(patched(WIRE, 5, 20), "payload length", 20);
  check(patched(WIRE, 41, 2), "extension header length", 24);
  check(patched(WIRE, 5, 15), "Fragment header length", 7);
  check(patched(WIRE, 40, 0), "place of the Hop-by-Hop header", 2);
});

Deno.test("a chain has at most eight headers", () => {
  const extensionHeaders = Array(8).fill({ type: 60, data: ipv6.encodeIpv6Options([]) });
  const packet = { ...IPV6_ADDRESSES, extensionHeaders, payload: hex("3b00 0104 00000000") };
  assert.equal(ipv6.decodeIpv6(ipv6.encodeIpv6({ ...packet, protocol: 59 })).protocol, 59);
  const longer = ipv6.encodeIpv6({ ...packet, protocol: 60 });
  assertMalformed(ipv6.decodeIpv6, longer, "IPv6", "header count", 9);
});

Deno.test("options are padded to fill their header", () => {
  const wires = { "": "1e00 01020000", "010203": "1e03 010203 00", "01020304": "1e04 01020304" };
  for (const [data, wire] of Object.entries(wires)) {
    const options = { decode: ipv6.decodeIpv6Options, encode: ipv6.encodeIpv6Options };
    assertCodec(options, hex(wire), [{ kind: 0x1e, data: hex(data) }]);
  }
  assertMalformed(ipv6.decodeIpv6Options, hex("1e05 00000000"), "IPv6", "option length", 5);
});

Deno.test("an error fits in 1,280 bytes, and its quote is read past any headers", () => {
  const extensionHeaders = [{ type: 60, data: ipv6.encodeIpv6Options([]) }];
  const payload = Uint8Array.of(0, 7, 0, 9, ...filler(3000));
  const packet = { ...IPV6_ADDRESSES, extensionHeaders, protocol: 17, payload };
  const [first, second] = ipv6.fragmentIpv6(packet, 1500);
  const quote = (cause) => ipv6.createIcmpv6Error(cause, { type: 1, code: 4 }).payload;
  const expected = { ...IPV6_ADDRESSES, protocol: 17, sourcePort: 7, destinationPort: 9 };
  assert.equal(quote(packet).length, 1280 - 48);
  for (const cause of [packet, first]) {
    assert.deepEqual(ipv6.decodeIcmpv6Quote(quote(cause)), expected);
  }
  assertMalformed(ipv6.decodeIcmpv6Quote, quote(second), "ICMPv6 quote", "offset", 1448);
});

Deno.test("a discovery message needs code 0, its fixed part, and options with a length", () => {
  const check = (wire, ...fault) =>
    assertMalformed(ipv6.decodeDiscovery, hex(wire), "neighbour discovery", ...fault);
  check("8501 0000 00000000", "code", 1);
  check("8000 0000 00000000", "type", 128);
  check("8700 0000 00000000 0000", "length", 10);
  check("8500 0000 00000000 0100 000000000000", "option length", 0);
  check("8500 0000 00000000 0102 000000000000", "option length", 16);
  const shortPrefix = ipv6.decodeDiscovery(hex("8500 0000 00000000 0301 400000000000"));
  assert.deepEqual(shortPrefix.options, { unknown: [{ kind: 3, data: hex("400000000000") }] });
});
