import { deepEqual, equal, ok, throws } from "node:assert/strict";
import {
  ADDRESSES as addresses,
  assertCodec,
  assertEncodesInPlace,
  assertMalformed,
  filler,
  hex,
  naiveSum,
  patched,
  pseudoHeader,
} from "../tests/support/codecs.ts";
import { decodeUdp as decode, encodeUdp as encode, verifyUdpChecksum } from "./mod.ts";

const wire = hex("fffe 0035 000b 1234 010203");
const datagram = {
  sourcePort: 65_534,
  destinationPort: 53,
  checksum: 0x1234,
  payload: hex("010203"),
};

Deno.test("a datagram round-trips", () => assertCodec({ decode, encode }, wire, datagram));

Deno.test("a datagram is written in place", () => assertEncodesInPlace({ decode, encode }, wire));

Deno.test("the length field bounds the payload", () => {
  deepEqual(decode(Uint8Array.of(...wire, 9)), datagram);
  assertMalformed(decode, wire.subarray(0, 7), "UDP", "length", 7);
  for (const length of [7, 12]) {
    assertMalformed(decode, patched(wire, 5, length), "UDP", "length", length);
  }
  throws(() => encode({ ...datagram, payload: new Uint8Array(65_528) }), RangeError);
});

Deno.test("the UDP checksum matches a naive sum at every length, and covers the addresses", () => {
  for (const length of [...Array(70).keys(), 65_507]) {
    const bytes = encode({ ...datagram, payload: filler(length) }, { addresses });
    equal(naiveSum(pseudoHeader(addresses, 17, bytes.length), bytes), 0xffff);
    ok(verifyUdpChecksum(bytes, addresses));
    ok(!verifyUdpChecksum(bytes, { ...addresses, source: 1 }));
  }
});

Deno.test("a zero checksum means none, so a computed one is never zero", () => {
  ok(verifyUdpChecksum(patched(wire, 6, 0, 0), addresses));
  const checksumOf = (payload) => encode({ ...datagram, payload }, { addresses }).subarray(6, 8);
  deepEqual(checksumOf(checksumOf(hex("0000"))), hex("ffff"));
});

Deno.test("over IPv6 a checksum is required, and both addresses must be IPv6", () => {
  const datagram = { sourcePort: 1, destinationPort: 2, payload: hex("07") };
  const addresses = { source: 1n << 120n, destination: 2n };
  ok(verifyUdpChecksum(encode(datagram, { addresses }), addresses));
  ok(!verifyUdpChecksum(encode(datagram), addresses));
  throws(() => encode(datagram, { addresses: { ...addresses, source: 1 } }), TypeError);
});
