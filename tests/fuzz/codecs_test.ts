import assert from "node:assert/strict";
import fc from "fast-check";
import * as ethernet from "../../ethernet/mod.ts";
import { DecodeError } from "../../internal/errors.ts";
import * as ipv4 from "../../ipv4/mod.ts";
import * as ipv6 from "../../ipv6/mod.ts";
import { seededRandom } from "../../stack/testing/mod.ts";
import * as tcp from "../../tcp/mod.ts";
import * as udp from "../../udp/mod.ts";
import {
  ADDRESSES,
  filler,
  hex,
  IPV6_ADDRESSES,
  naiveSum,
  pseudoHeader,
} from "../support/codecs.ts";
import { checkProperty, FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";

const bits = (count) => fc.integer({ min: 0, max: 2 ** count - 1 });
const [u8, u16, u32, mac] = [8, 16, 32, 48].map(bits);
const data = (maxLength) => fc.uint8Array({ maxLength, size: "max" });
const record = (fields, options) => fc.record(fields, { noNullPrototype: true, ...options });
const fields = (names, arbitrary) =>
  Object.fromEntries(names.split(" ").map((name) => [name, arbitrary]));
const option = record({ kind: fc.integer({ min: 9, max: 255 }), data: data(6) });
const optionList = fc.array(option, { maxLength: 5 });
/** Always whole words, as on the wire. */
const optionBytes = optionList.map(ipv4.encodeIpv4Options);
const name = (maxLength) => fc.uint8Array({ min: 1, maxLength });
const addresses = record(fields("source destination", u32));
const u128 = fc.bigInt({ min: 0n, max: 2n ** 128n - 1n });
const ipv6Addresses = record(fields("source destination", u128));
const some = (entry) => fc.array(record(entry), { minLength: 1, maxLength: 2 });
const sized = (...sizes) =>
  fc.oneof(...sizes.map((size) => fc.uint8Array({ minLength: size, maxLength: size })));
const extensionHeaders = fc.tuple(
  fc.array(record({ type: fc.constant(0), data: sized(6, 14) }), { maxLength: 1 }),
  fc.array(record({ type: fc.constantFrom(43, 51, 60), data: sized(6, 22) }), { maxLength: 3 }),
).map((headers) => headers.flat());
const preference = fc.constantFrom(-1, 0, 1);
const discoveryOptions = record({
  ...fields("sourceMac targetMac", mac),
  mtu: u32,
  prefixes: some({
    prefix: u128,
    length: bits(7),
    ...fields("onLink autonomous", fc.boolean()),
    ...fields("validLifetime preferredLifetime", u32),
  }),
  routes: some({ prefix: u128, length: bits(7), preference, lifetime: u32 }),
  dnsServers: some({ addresses: fc.array(u128, { maxLength: 3 }), lifetime: u32 }),
  searchLists: some({ domains: fc.array(fc.domain(), { maxLength: 2 }), lifetime: u32 }),
  nat64Prefixes: some({
    prefix: u128.map((address) => address >> 32n << 32n),
    length: fc.constantFrom(96, 64, 56, 48, 40, 32),
    lifetime: bits(13).map((units) => units * 8),
  }),
  unknown: some({ kind: fc.integer({ min: 39, max: 255 }), data: sized(6, 14) }),
}, { requiredKeys: [] });
const discovery = (type, rest) =>
  record({ type: fc.constant(type), options: discoveryOptions, ...rest });
const dhcpv6Options = fc.array(record({ code: u16, data: data(20) }), { maxLength: 4 });

const CODECS = {
  Ethernet: [
    ethernet.decodeEthernet,
    ethernet.encodeEthernet,
    record({
      ...fields("source destination", mac),
      vlanTags: fc.array(
        record({
          type: fc.constantFrom(0x8100, 0x88a8, 0x9100),
          priority: bits(3),
          dropEligible: fc.boolean(),
          id: bits(12),
        }),
        { minLength: 1, maxLength: 3 },
      ),
      etherType: bits(15),
      payload: data(20),
    }, { requiredKeys: ["source", "destination", "etherType", "payload"] }),
  ],
  ARP: [
    ethernet.decodeArp,
    ethernet.encodeArp,
    record({
      operation: u16,
      ...fields("senderMac targetMac", mac),
      ...fields("senderAddress targetAddress", u32),
    }),
  ],
  IPv4: [
    ipv4.decodeIpv4,
    ipv4.encodeIpv4,
    record({
      ...fields("source destination", u32),
      ...fields("protocol typeOfService ttl", u8),
      ...fields("dontFragment moreFragments", fc.boolean()),
      id: u16,
      fragmentOffset: bits(13).map((units) => units * 8),
      options: optionBytes,
      payload: data(40),
    }),
  ],
  "IPv4 options": [ipv4.decodeIpv4Options, ipv4.encodeIpv4Options, optionList],
  ICMP: [
    ipv4.decodeIcmp,
    ipv4.encodeIcmp,
    record({
      ...fields("type code", u8),
      ...fields("id sequence", u16),
      payload: data(40),
    }),
  ],
  IPv6: [
    ipv6.decodeIpv6,
    ipv6.encodeIpv6,
    fc.tuple(
      record({
        ...fields("source destination", u128),
        ...fields("trafficClass hopLimit", u8),
        protocol: fc.constantFrom(6, 17, 58, 59, 255),
        flowLabel: bits(20),
        extensionHeaders,
        payload: data(40),
      }),
      record({
        fragment: record({ id: u32, offset: bits(13).map((n) => n * 8), more: fc.boolean() }),
      }, { requiredKeys: [] }),
    ).map(([packet, rest]) => ({ ...packet, ...rest })),
  ],
  "IPv6 options": [ipv6.decodeIpv6Options, ipv6.encodeIpv6Options, optionList],
  ICMPv6: [
    ipv6.decodeIcmpv6,
    (message) => ipv6.encodeIcmpv6(message, IPV6_ADDRESSES),
    record({ ...fields("type code", u8), parameter: u32, payload: data(40) }),
  ],
  "Neighbour discovery": [
    ipv6.decodeDiscovery,
    (message) => ipv6.encodeDiscovery(message, IPV6_ADDRESSES),
    fc.oneof(
      discovery(133, {}),
      discovery(134, {
        hopLimit: u8,
        ...fields("managed otherConfiguration", fc.boolean()),
        preference,
        lifetime: u16,
        ...fields("reachableMs retransmitMs", u32),
      }),
      discovery(135, { target: u128 }),
      discovery(136, { target: u128, ...fields("router solicited override", fc.boolean()) }),
      discovery(137, fields("target destination", u128)),
    ),
  ],
  DHCPv6: [
    udp.decodeDhcpv6,
    udp.encodeDhcpv6,
    fc.oneof(
      record({ type: fc.integer({ min: 1, max: 11 }), xid: bits(24), options: dhcpv6Options }),
      record({
        type: fc.constantFrom(12, 13),
        relay: record({ hops: u8, ...fields("linkAddress peerAddress", u128) }),
        options: dhcpv6Options,
      }),
    ),
  ],
  UDP: [
    udp.decodeUdp,
    udp.encodeUdp,
    record({
      ...fields("sourcePort destinationPort checksum", u16),
      payload: data(100),
    }),
  ],
  DHCP: [
    udp.decodeDhcp,
    udp.encodeDhcp,
    record({
      ...fields("operation hardwareType hops", u8),
      ...fields("xid clientAddress yourAddress serverAddress relayAddress", u32),
      seconds: u16,
      broadcast: fc.boolean(),
      clientMac: mac,
      serverName: name(64),
      bootFile: name(128),
      options: fc.array(fc.tuple(fc.integer({ min: 1, max: 254 }), fc.oneof(data(8), data(600))), {
        maxLength: 5,
      })
        .map((list) => new Map(list.filter(([code]) => code !== udp.DhcpOption.Overload))),
    }),
  ],
  NTP: [
    udp.decodeNtp,
    udp.encodeNtp,
    record({
      leap: bits(2),
      stratum: u8,
      ...fields("version mode", bits(3)),
      ...fields("poll precision", fc.integer({ min: -128, max: 127 })),
      ...fields("rootDelay rootDispersion referenceId", u32),
      ...fields(
        "referenceTime originTime receiveTime transmitTime",
        fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }),
      ),
    }),
  ],
  TCP: [
    tcp.decodeTcp,
    tcp.encodeTcp,
    record({
      ...fields("sourcePort destinationPort window checksum urgentPointer", u16),
      ...fields("seq ack", u32),
      flags: bits(12),
      options: optionBytes,
      payload: data(100),
    }),
  ],
  "TCP options": [
    tcp.decodeTcpOptions,
    tcp.encodeTcpOptions,
    record({
      mss: u16,
      windowScale: u8,
      sackPermitted: fc.constant(true),
      sack: fc.array(record(fields("start end", u32)), { maxLength: 4 }),
      timestamps: record(fields("value echo", u32)),
      unknown: fc.array(option, { minLength: 1, maxLength: 2 }),
    }, { requiredKeys: [] }),
  ],
};

/** Readers with no inverse, which get every codec's damaged output. */
const READERS = [
  ipv4.decodeIcmpQuote,
  ipv4.verifyIpv4Checksum,
  ipv6.decodeIcmpv6Quote,
  (bytes) => ipv6.verifyIcmpv6Checksum(bytes, IPV6_ADDRESSES),
  ipv4.verifyIcmpChecksum,
  (bytes) => udp.verifyUdpChecksum(bytes, ADDRESSES),
  (bytes) => tcp.verifyTcpChecksum(bytes, ADDRESSES),
];

function attempt(decode, bytes) {
  try {
    return decode(bytes);
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
  }
}

for (const [protocol, [decode, encode, records]] of Object.entries(CODECS)) {
  Deno.test(`${protocol}: any record round-trips, at any offset`, () => {
    checkProperty(
      fc.property(records, bits(3), (value, offset) => {
        const { buffer } = Uint8Array.of(...filler(offset), ...encode(value));
        assert.deepEqual(decode(new DataView(buffer, offset)), value);
      }),
      100,
    );
  });

  Deno.test(`${protocol}: damaged input is a DecodeError, or a record that round-trips`, () => {
    const random = seededRandom(FUZZ_SEED);
    const samples = fc.sample(records, { seed: FUZZ_SEED, numRuns: 50 }).map((r) => encode(r));
    let accepted = 0;
    for (let run = 0; run < 1000 * FUZZ_SCALE; run++) {
      const bytes = mutate(samples[run % samples.length], random);
      attempt(READERS[Math.floor(random() * READERS.length)], bytes);
      const value = attempt(decode, bytes);
      if (!value) continue;
      assert.deepEqual(decode(encode(value)), value, `run ${run}`);
      accepted++;
    }
    assert.ok(accepted > 100);
  });
}

Deno.test("checksums agree with a naive sum", () => {
  for (const [protocol, [, encode, records]] of [[6, CODECS.TCP], [17, CODECS.UDP]]) {
    checkProperty(fc.property(records, fc.oneof(addresses, ipv6Addresses), (value, addresses) => {
      const bytes = encode(value, { addresses });
      assert.equal(naiveSum(pseudoHeader(addresses, protocol, bytes.length), bytes), 0xffff);
    }));
  }
});

Deno.test("any cut of a packet, in any order, reassembles", () => {
  const mtu = fc.integer({ min: 68, max: 600 });
  checkProperty(fc.property(bits(12), optionBytes, mtu, u32, (length, options, mtu, seed) => {
    const packet = { ...ADDRESSES, protocol: 17, options, payload: filler(length) };
    const random = seededRandom(seed);
    const wires = ipv4.fragmentIpv4(packet, mtu).map((part) => ipv4.encodeIpv4(part));
    assert.ok(wires.every((wire) => wire.length <= mtu));
    const reassembler = new ipv4.Ipv4Reassembler();
    let whole;
    while (wires.length > 0) {
      assert.equal(whole, undefined);
      const [wire] = wires.splice(random() * wires.length, 1);
      whole = reassembler.receive(ipv4.decodeIpv4(wire), 0);
    }
    assert.deepEqual(ipv4.encodeIpv4(whole), ipv4.encodeIpv4(packet));
  }));
});

Deno.test("any cut of an IPv6 packet, in any order, reassembles", () => {
  const mtu = fc.integer({ min: 1280, max: 2000 });
  checkProperty(fc.property(bits(13), extensionHeaders, mtu, u32, (length, headers, mtu, seed) => {
    const payload = filler(length);
    const packet = { ...IPV6_ADDRESSES, protocol: 17, extensionHeaders: headers, payload };
    const random = seededRandom(seed);
    const wires = ipv6.fragmentIpv6(packet, mtu).map((part) => ipv6.encodeIpv6(part));
    assert.ok(wires.every((wire) => wire.length <= mtu));
    const reassembler = new ipv6.Ipv6Reassembler();
    let whole;
    while (wires.length > 0) {
      assert.equal(whole, undefined);
      const [wire] = wires.splice(random() * wires.length, 1);
      whole = reassembler.receive(ipv6.decodeIpv6(wire), 0);
    }
    assert.deepEqual(whole, ipv6.decodeIpv6(ipv6.encodeIpv6(packet)));
  }));
});

Deno.test("an IPv6 address is written as a URL writes it, and read back", () => {
  const groups = fc.array(fc.oneof(fc.constant(0), bits(4), bits(15)), {
    minLength: 8,
    maxLength: 8,
  });
  checkProperty(fc.property(groups, (groups) => {
    const full = groups.map((group) => group.toString(16).padStart(4, "0")).join(":");
    const address = ipv6.parseIpv6Address(full.toUpperCase());
    const text = ipv6.formatIpv6Address(address);
    assert.equal(`[${text}]`, new URL(`http://[${full}]`).hostname);
    assert.equal(ipv6.parseIpv6Address(text), address);
  }));
});

Deno.test("overlapping fragments never put a byte in the wrong place", () => {
  const original = filler(200);
  const fragment = fc.tuple(bits(2), fc.constantFrom(0, 5, 8, 8, 8, 16), fc.boolean());
  checkProperty(
    fc.property(fc.array(fragment, { maxLength: 40, size: "max" }), (fragments) => {
      const reassembler = new ipv4.Ipv4Reassembler();
      for (const [units, length, moreFragments] of fragments) {
        const fragmentOffset = units * 8;
        const payload = original.subarray(fragmentOffset, fragmentOffset + length);
        const packet = { ...ADDRESSES, fragmentOffset, moreFragments, options: hex(""), payload };
        const whole = reassembler.receive(packet, 0)?.payload;
        if (whole) assert.deepEqual(whole, original.subarray(0, whole.length));
      }
    }),
    1000,
  );
});

/** Counts what `work` does through views of bytes, which unlike a time is the same on each run. */
function countSteps(work) {
  let steps = 0;
  const spies = [
    [DataView.prototype, "getUint16", () => 1],
    [Uint8Array.prototype, "subarray", () => 1],
    [Uint8Array.prototype, "set", (source) => 1 + source.length],
  ].map(([owner, method, cost]) => {
    const original = owner[method];
    owner[method] = function (...values) {
      steps += cost(...values);
      return original.apply(this, values);
    };
    return () => owner[method] = original;
  });
  try {
    work();
  } finally {
    for (const restore of spies) restore();
  }
  return steps;
}

Deno.test("work is linear in endless tags, options and fragments", () => {
  const dhcpHead = udp.encodeDhcp({ operation: 1, xid: 1, clientMac: 1 }).subarray(0, 240);
  const floods = {
    tags: (count) => attempt(ethernet.decodeEthernet, hex("81000001".repeat(count))),
    "TCP options": (count) => tcp.decodeTcpOptions(hex("fd0301".repeat(count))),
    "DHCP options": (count) =>
      udp.decodeDhcp(Uint8Array.of(...dhcpHead, ...hex("0c0161".repeat(count)))),
    fragments(count) {
      const reassembler = new ipv4.Ipv4Reassembler();
      for (let index = count; index >= 0; index--) {
        const place = { fragmentOffset: index * 8, moreFragments: index < count };
        reassembler.receive({ ...ADDRESSES, ...place, options: hex(""), payload: filler(8) }, 0);
      }
    },
  };
  for (const [kind, flood] of Object.entries(floods)) {
    const [small, large] = [100, 1000].map((count) => countSteps(() => flood(count)));
    assert.ok(small >= 100 && large < 11 * small, `${kind}: ${small} steps, then ${large}`);
  }
});
