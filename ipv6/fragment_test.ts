import assert from "node:assert/strict";
import { Account } from "../internal/memory.ts";
import { filler, hex, IPV6_ADDRESSES } from "../tests/support/codecs.ts";
import { decodeIpv6, encodeIpv6, fragmentIpv6, Ipv6Reassembler } from "./mod.ts";

const header = (type, size = 6) => ({ type, data: new Uint8Array(size) });

function fragment(offset, length, more, rest = {}) {
  const payload = filler(offset + length).subarray(offset);
  const packet = { ...IPV6_ADDRESSES, protocol: 17, fragment: { id: 1, offset, more }, payload };
  return decodeIpv6(encodeIpv6({ ...packet, ...rest }));
}

Deno.test("each fragment repeats the headers that routers read, and no others", () => {
  const extensionHeaders = [header(0), header(60), header(43), header(60)];
  const packet = { ...IPV6_ADDRESSES, extensionHeaders, protocol: 17, payload: filler(2000) };
  const parts = fragmentIpv6(packet, 1280, { id: 7 });
  assert.deepEqual(parts.map(({ fragment }) => fragment), [
    { id: 7, offset: 0, more: true },
    { id: 7, offset: 1208, more: false },
  ]);
  for (const part of parts) {
    assert.deepEqual([part.extensionHeaders, part.protocol], [extensionHeaders.slice(0, 3), 60]);
  }
  assert.deepEqual(fragmentIpv6(packet, 2072), [packet]);
  assert.throws(() => fragmentIpv6(packet, 1279), /mtu/);
  const crowded = { ...packet, extensionHeaders: [header(0, 1278)] };
  assert.throws(() => fragmentIpv6(crowded, 1280), /extensionHeaders/);
});

Deno.test("an overlap spoils a packet, and a repeat does not", () => {
  const finish = (...parts) => {
    const reassembler = new Ipv6Reassembler();
    return parts.map((part) => reassembler.receive(part, 0)).at(-1)?.payload;
  };
  const [first, last] = [fragment(0, 16, true), fragment(16, 16, false)];
  assert.deepEqual(finish(first, first, last), filler(32));
  assert.equal(finish(first, fragment(8, 16, true), last), undefined);
});

Deno.test("a fragment that is a whole packet leaves others of its id alone", () => {
  const reassembler = new Ipv6Reassembler();
  reassembler.receive(fragment(0, 8, true), 0);
  assert.equal("fragment" in reassembler.receive(fragment(0, 3, false), 0), false);
  assert.deepEqual(reassembler.receive(fragment(8, 1, false), 0).payload, filler(9));
});

Deno.test("a malformed fragment or whole is a DecodeError", () => {
  const reassembler = new Ipv6Reassembler();
  const check = (part, field) => assert.throws(() => reassembler.receive(part, 0), { field });
  check(fragment(0, 7, true), "fragment length");
  check(fragment(65_528, 8, false), "fragment length");
  const nested = { protocol: 44, payload: hex("11000001 00000002") };
  check(fragment(0, 0, false, nested), "count of Fragment headers");
  reassembler.receive(fragment(0, 60_000, true, { extensionHeaders: [header(0)] }), 0);
  check(fragment(60_000, 5535, false), "payload length");
});

Deno.test("fragments are copied, charged with their headers, and dropped after a minute", () => {
  const memory = new Account();
  const reassembler = new Ipv6Reassembler({ memory });
  const make = () => fragment(0, 8, true, { extensionHeaders: [header(0, 2046)] });
  const lent = make();
  reassembler.receive(lent, 0);
  new Uint8Array(lent.payload.buffer).fill(0xee);
  assert.ok(memory.used > 2056);
  assert.equal(reassembler.deadline, 60_000);
  assert.deepEqual(reassembler.expire(60_000), [make()]);
  assert.equal(memory.used, 0);
});
