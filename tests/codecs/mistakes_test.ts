// Spoils each field of a valid record in turn. The encoder must refuse it, and say which it was.

import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import { encodeDns, frameDns } from "../../dns/mod.ts";
import { encodeArp, encodeEthernet } from "../../ethernet/mod.ts";
import { encodeIcmp, encodeIpv4, encodeIpv4Options } from "../../ipv4/mod.ts";
import * as ipv6 from "../../ipv6/mod.ts";
import { decodeTcp, encodeTcp, encodeTcpOptions } from "../../tcp/mod.ts";
import { encodeDhcpv6, encodeNtp, encodeUdp } from "../../udp/mod.ts";

const bytes = new Uint8Array(4);
const NOT_WHOLE = ["1", 1.5, NaN, 1n, true, [1]];

/** Each kind of field: the valid values at its edges, and what it must refuse. */
const uint = (bits) => ({ good: [0, 2 ** bits - 1], bad: [-1, 2 ** bits, ...NOT_WHOLE] });
const int8 = { good: [-128, 127], bad: [-129, 128, ...NOT_WHOLE] };
const serial = { good: [-1, 2 ** 32], bad: [Infinity, ...NOT_WHOLE] };
const time = { good: [0n, 2n ** 64n - 1n], bad: [-1n, 2n ** 64n, 1, "1"] };
const u128 = { good: [0n, 2n ** 128n - 1n], bad: [-1n, 2n ** 128n, 1, "::1"] };
const flag = { good: [false, true], bad: ["false", 1] };
const binary = { good: [bytes], bad: ["text", [1], bytes.buffer, new Uint16Array(2), 4] };
const name = { good: ["a.test"], bad: [1, bytes, "a..test", "x".repeat(64)] };
const list = { good: [[]], bad: ["text", {}, 1] };
const [u8, u16, u32, mac] = [8, 16, 32, 48].map(uint);

const ports = { sourcePort: u16, destinationPort: u16 };
const udp = { sourcePort: 1, destinationPort: 2, payload: bytes };
const recordOf = (type) => (data) => encodeDns({ answers: [{ name: "a", ttl: 1, type, data }] });
const addresses = { source: 1n, destination: 2n };
const discovery = (message) => ipv6.encodeDiscovery(message, addresses);
const discoveryOption = (list) => (entry) => discovery({ type: 133, options: { [list]: [entry] } });
const prefixLength = { good: [0, 128], bad: [-1, 129, ...NOT_WHOLE] };
const preference = { good: [-1, 1], bad: [-2, 2, ...NOT_WHOLE] };

const ENCODERS = {
  "Ethernet": [encodeEthernet, { destination: mac, source: mac, etherType: u16, payload: binary }],
  "a VLAN tag": [
    (tag) =>
      encodeEthernet({ destination: 1, source: 2, etherType: 3, payload: bytes, vlanTags: [tag] }),
    { type: u16, priority: uint(3), dropEligible: flag, id: uint(12) },
  ],
  "ARP": [encodeArp, {
    operation: u16,
    senderMac: mac,
    senderAddress: u32,
    targetMac: mac,
    targetAddress: u32,
  }],
  "IPv4": [encodeIpv4, {
    source: u32,
    destination: u32,
    protocol: u8,
    typeOfService: u8,
    id: u16,
    ttl: u8,
    dontFragment: flag,
    moreFragments: flag,
    options: binary,
    payload: binary,
    fragmentOffset: { good: [0, 65_528], bad: [-8, 4, 65_536, "8"] },
  }],
  "an IPv4 option": [(option) => encodeIpv4Options([option]), {
    kind: { good: [2, 255], bad: [0, 1, 256, "2"] },
    data: binary,
  }],
  "ICMP": [encodeIcmp, { type: u8, code: u8, id: u16, sequence: u16, payload: binary }],
  "IPv6": [ipv6.encodeIpv6, {
    source: u128,
    destination: u128,
    protocol: u8,
    trafficClass: u8,
    flowLabel: uint(20),
    hopLimit: u8,
    extensionHeaders: list,
    payload: binary,
  }],
  "an extension header": [
    (header) =>
      ipv6.encodeIpv6({ ...addresses, protocol: 59, extensionHeaders: [header], payload: bytes }),
    {
      type: { good: [0, 43, 51, 60], bad: [6, 44, "0"] },
      data: { good: [new Uint8Array(6)], bad: [bytes, new Uint8Array(2054), ...binary.bad] },
    },
  ],
  "a Fragment header": [
    (fragment) => ipv6.encodeIpv6({ ...addresses, protocol: 59, fragment, payload: bytes }),
    { id: u32, offset: { good: [0, 65_528], bad: [-8, 4, 65_536, "8"] }, more: flag },
  ],
  "ICMPv6": [(message) => ipv6.encodeIcmpv6(message, addresses), {
    type: u8,
    code: u8,
    parameter: u32,
    payload: binary,
  }],
  "ICMPv6's addresses": [
    (addresses) => ipv6.encodeIcmpv6({ type: 128, code: 0, payload: bytes }, addresses),
    { source: u128, destination: u128 },
  ],
  "a router advertisement": [discovery, {
    type: { good: [134], bad: [128, 138, "134"] },
    hopLimit: u8,
    managed: flag,
    otherConfiguration: flag,
    preference,
    lifetime: u16,
    reachableMs: u32,
    retransmitMs: u32,
  }],
  "a neighbour advertisement": [(message) => discovery({ ...message, type: 136 }), {
    router: flag,
    solicited: flag,
    override: flag,
    target: u128,
  }],
  "discovery options": [(options) => discovery({ type: 133, options }), {
    sourceMac: mac,
    targetMac: mac,
    mtu: u32,
    prefixes: list,
    routes: list,
    dnsServers: list,
    searchLists: list,
    nat64Prefixes: list,
    unknown: list,
  }],
  "an advertised prefix": [discoveryOption("prefixes"), {
    prefix: u128,
    length: prefixLength,
    onLink: flag,
    autonomous: flag,
    validLifetime: u32,
    preferredLifetime: u32,
  }],
  "an advertised route": [discoveryOption("routes"), {
    prefix: u128,
    length: prefixLength,
    preference,
    lifetime: u32,
  }],
  "a search list": [discoveryOption("searchLists"), {
    domains: { good: [["a.test"]], bad: ["a.test", ...name.bad.map((domain) => [domain])] },
    lifetime: u32,
  }],
  "a NAT64 prefix": [discoveryOption("nat64Prefixes"), {
    prefix: u128,
    length: { good: [96, 32], bad: [95, "96"] },
    lifetime: { good: [0, 65_528], bad: [65_529, ...NOT_WHOLE] },
  }],
  "DHCPv6": [encodeDhcpv6, { type: u8, xid: uint(24), options: list }],
  "UDP": [encodeUdp, { ...ports, checksum: u16, payload: binary }],
  "a pseudo-header": [(addresses) => encodeUdp(udp, { addresses }), {
    source: u32,
    destination: u32,
  }],
  "TCP": [encodeTcp, {
    ...ports,
    seq: serial,
    ack: serial,
    flags: uint(12),
    window: u16,
    checksum: u16,
    urgentPointer: u16,
    options: binary,
    payload: binary,
  }],
  "TCP options": [encodeTcpOptions, {
    mss: u16,
    windowScale: u8,
    sackPermitted: flag,
    sack: list,
    unknown: list,
  }],
  "NTP": [encodeNtp, {
    leap: uint(2),
    version: uint(3),
    mode: uint(3),
    stratum: u8,
    poll: int8,
    precision: int8,
    rootDelay: u32,
    rootDispersion: u32,
    referenceId: u32,
    referenceTime: time,
    originTime: time,
    receiveTime: time,
    transmitTime: time,
  }],
  "DNS": [encodeDns, {
    id: u16,
    opcode: uint(4),
    responseCode: uint(4),
    isResponse: flag,
    truncated: flag,
    questions: list,
    answers: list,
    authorities: list,
    additionals: list,
  }],
  "a DNS record": [(record) => encodeDns({ answers: [record] }), {
    name,
    type: { good: [99], bad: ["a", "toString", -1, 65_536] },
    class: u16,
    ttl: u32,
    data: binary,
  }],
  "an A record": [({ data }) => recordOf("A")(data), {
    data: { good: ["1.2.3.4"], bad: [1, "1.2.3", "1.2.3.256", "::1"] },
  }],
  "an AAAA record": [({ data }) => recordOf("AAAA")(data), {
    data: { good: ["::", "::1.2.3.4"], bad: [1, "1::2::3", "::1.2.3.256"] },
  }],
  "a TXT record": [({ data }) => recordOf("TXT")(data), {
    data: { good: [[bytes]], bad: ["text", ["text"], [new Uint8Array(256)]] },
  }],
  "an SRV record": [recordOf("SRV"), { priority: u16, weight: u16, port: u16, target: name }],
  "an MX record": [recordOf("MX"), { preference: u16, exchange: name }],
  "EDNS": [(edns) => encodeDns({ edns }), { udpSize: u16, version: u8, flags: u16, options: list }],
  "DNS over TCP": [({ message }) => frameDns(message), { message: binary }],
};

for (const [format, [encode, fields]] of Object.entries(ENCODERS)) {
  Deno.test(`${format}: a field of the wrong type or range is refused by name`, () => {
    const valid = Object.fromEntries(
      Object.entries(fields).map(([field, { good }]) => [field, good[0]]),
    );
    for (const [field, { good, bad }] of Object.entries(fields)) {
      for (const value of good) assert.ok(encode({ ...valid, [field]: value }).length > 0);
      const expected = { name: /^(Type|Range)Error$/, message: new RegExp(`\\b${field}\\b`) };
      for (const value of bad) {
        assert.throws(() => encode({ ...valid, [field]: value }), expected, `${field}: ${value}`);
      }
    }
  });
}

Deno.test("sequence numbers wrap", () => {
  const { seq, ack } = decodeTcp(encodeTcp({ ...udp, flags: 0, seq: 2 ** 32 + 5, ack: -1 }));
  assert.deepEqual([seq, ack], [5, 0xffff_ffff]);
});

Deno.test("bytes from another realm are bytes", () => {
  const payload = runInNewContext("Uint8Array.of(7)");
  assert.equal(encodeUdp({ ...udp, payload })[8], 7);
  const wire = ipv6.encodeIpv6({ ...addresses, protocol: 59, payload });
  const foreign = runInNewContext("Uint8Array.from(wire)", { wire });
  assert.deepEqual(ipv6.decodeIpv6(foreign).payload, Uint8Array.of(7));
});
