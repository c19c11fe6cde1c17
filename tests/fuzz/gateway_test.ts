import assert from "node:assert/strict";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { encodeDns, frameDns } from "../../dns/mod.ts";
import { decodeEthernet, encodeEthernet } from "../../ethernet/mod.ts";
import { asView } from "../../internal/bytes.ts";
import { sumPseudoHeader, sumWords } from "../../internal/checksum.ts";
import { DecodeError } from "../../internal/errors.ts";
import { createIcmpError, decodeIpv4, encodeIcmp, encodeIpv4 } from "../../ipv4/mod.ts";
import * as ipv6 from "../../ipv6/mod.ts";
import { createGateway, ipv6Support } from "../../mod.ts";
import { seededRandom } from "../../stack/testing/mod.ts";
import { encodeTcpOptions, TcpFlag } from "../../tcp/mod.ts";
import { encodeDhcpv6 } from "../../udp/mod.ts";
import { FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";
import { bytes, networkTest, pattern } from "../support/network.ts";
import { BROADCAST_MAC, ip, ROUTER } from "../support/raw_guest.ts";
import { GATEWAY6, ip6, ipv6Guest, ROUTER6, wrapped } from "../support/raw_ipv6_guest.ts";

const { Ack, Fin, Rst } = TcpFlag;
const FRAMES = 20_000 * FUZZ_SCALE;
const PUBLIC = ip("93.184.216.34");
const CHECKSUM_OFFSETS = { 1: 2, 6: 16, 17: 6, 58: 2 };
const IP_CODECS = { 0x800: [decodeIpv4, encodeIpv4], 0x86dd: [ipv6.decodeIpv6, ipv6.encodeIpv6] };
const QUESTIONS = [
  ["a.test", "A"],
  ["a.test", "AAAA"],
  ["b.test", "MX"],
  ["1.0.18.198.in-addr.arpa", "PTR"],
];
const REQUESTS = [
  "GET /a?b HTTP/1.1\r\nHost: a.test\r\nAccept-Encoding: gzip\r\n\r\nHEAD / HTTP/1.0\r\n\r\n",
  "POST http://a.test/ HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\nhi",
  "PUT / HTTP/1.1\r\nHost: a.test\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nhi\r\n0\r\n\r\n",
].map(bytes);

/** Mutates one layer of a frame, and makes the lengths and checksums around it right again. */
function spoil(frame, random) {
  const choice = random();
  const ethernet = decodeEthernet(frame);
  const [decode, encode] = IP_CODECS[ethernet.etherType] ?? [];
  if (choice < 0.15 || !decode) return mutate(frame, random);
  try {
    const original = decode(ethernet.payload);
    const packet = choice < 0.35
      ? decode(mutate(ethernet.payload, random))
      : { ...original, payload: mutate(original.payload, random) };
    const { protocol, payload: { length } } = packet;
    const [view, at] = [asView(packet.payload), CHECKSUM_OFFSETS[protocol]];
    const isFragment = packet.moreFragments || packet.fragmentOffset || packet.fragment;
    if (at + 2 <= length && !isFragment) {
      if (protocol === 17) view.setUint16(4, length);
      view.setUint16(at, 0);
      const initial = protocol === 1 ? 0 : sumPseudoHeader(packet, protocol, length);
      view.setUint16(at, ~sumWords(view, length, initial));
    }
    return encodeEthernet({ ...ethernet, payload: encode(packet) });
  } catch (error) {
    assert.ok(error instanceof DecodeError, error);
    return mutate(frame, random);
  }
}

/** Opens connections to one of `addresses`, and gives the DNS query that it may have sent. */
async function converseByTcp(guest, pick, [outside, standIn, router]) {
  const question = pick(QUESTIONS);
  const edns = pick([undefined, { udpSize: 1232, version: 0, flags: 0, options: [] }]);
  const query = encodeDns({ id: 1, questions: [{ name: question[0], type: question[1] }], edns });
  const targets = [[outside, 80], [standIn, 80], [router, 80], [router, 53], [router, 81]];
  const [address, port] = pick(targets);
  const options = { windowScale: 2, sackPermitted: true };
  for (const connection of await guest.dialMany(2, address, port, options)) {
    const payload = port === 53 ? frameDns(query) : pick(REQUESTS);
    const { seq, ack } = connection;
    connection.send({ seq: seq + 9, payload: payload.subarray(9) });
    connection.send({ payload });
    await guest.clock.advance(0);
    connection.send({ options: encodeTcpOptions({ sack: [{ start: ack + 9, end: ack + 99 }] }) });
    connection.send({ ack: ack + pick([0, 20]), flags: pick([Ack, Ack | Fin, Rst]) });
  }
  return query;
}

/** Each sends a little of everything that a guest does. */
async function converseByIpv4(guest, pick) {
  const query = await converseByTcp(guest, pick, [PUBLIC, ip("198.18.0.1"), ROUTER]);
  guest.arp(pick([ROUTER, PUBLIC]), { operation: pick([1, 2]) });
  guest.ping(pick([ROUTER, PUBLIC]), pattern(100), { mtu: pick([68, 1500]) });
  guest.ping(guest.address + 1, undefined, { toMac: BROADCAST_MAC });
  guest.udp(ROUTER, 53, query);
  guest.udp(ROUTER, 123, new Uint8Array(48).fill(0x23, 0, 1));
  guest.udp(pick([ROUTER, PUBLIC]), pick([7, 99]), pattern(100), { mtu: pick([68, 1500]) });
  const quoted = { source: ROUTER, destination: guest.address, protocol: pick([6, 17]) };
  const error = createIcmpError({ ...quoted, payload: pattern(20) }, { type: 3, code: 3 });
  guest.ipv4(ROUTER, 1, encodeIcmp(error));
  await guest.dhcp(pick([undefined, 1, 3, 4, 7, 8]), { requested: guest.address });
}

async function converseByIpv6(guest, pick) {
  const outside = pick([ip6("2606:2800::1"), wrapped("93.184.216.34")]);
  const query = await converseByTcp(guest, pick, [outside, wrapped("198.18.0.1"), GATEWAY6]);
  const options = ipv6.encodeIpv6Options([{ kind: 0x1e, data: pattern(7) }]);
  const extensionHeaders = pick([[], [0, 60], [60]]).map((type) => ({ type, data: options }));
  const route = { extensionHeaders, mtu: 1280 };
  guest.solicit(pick([ROUTER6, guest.address]), { source: pick([0n, guest.linkLocal]) });
  guest.discover(ipv6.ALL_NODES, pick([{ type: 133 }, { type: 136, target: guest.address }]));
  guest.ping(pick([ROUTER6, ipv6.ALL_NODES, outside]), pattern(pick([9, 1500])), route);
  guest.udp(GATEWAY6, 53, query);
  guest.udp(pick([GATEWAY6, outside]), pick([7, 67, 99]), pattern(pick([9, 1500])), route);
  const clientId = { code: 1, data: pattern(10) };
  guest.udp(ip6("ff02::1:2"), 547, encodeDhcpv6({ type: 11, xid: 1, options: [clientId] }));
  const quoted = { source: GATEWAY6, destination: guest.address, protocol: pick([6, 17]) };
  const error = { type: 1, code: 4 };
  guest.icmp(GATEWAY6, ipv6.createIcmpv6Error({ ...quoted, payload: pattern(20) }, error));
}

const FAMILIES = {
  IPv4: { converse: converseByIpv4, attach: (net) => net.rawGuest(), router: ROUTER, pong: 0 },
  IPv6: { converse: converseByIpv6, attach: ipv6Guest, router: GATEWAY6, pong: 129 },
};

for (const [family, { converse, attach, router, pong }] of Object.entries(FAMILIES)) {
  let fetches = 0;
  networkTest(`the gateway still serves after ${FRAMES} mutated ${family} frames`, (clock) => ({
    ipv6: family === "IPv6" ? ipv6Support() : undefined,
    upstream: fetchUpstream({ clock, fetch: (url) => (fetches++, new Response(url.repeat(100))) }),
  }), async (net) => {
    const random = seededRandom(FUZZ_SEED);
    const pick = (choices) => choices[Math.floor(random() * choices.length)];
    const guest = await attach(net);
    net.gateway.attach({ open() {}, send: () => true, close() {} });
    net.gateway.on("frame", () => {});
    net.gateway.serve({}, (request) => new Response(request.body));
    let mutated = 0;
    const lend = guest.lend.bind(guest);
    guest.lend = (frame) => {
      // Most originals follow their mutants, so that conversations get far.
      for (let count = pick([0, 1, 2, 5]); count > 0; count--, mutated++) {
        lend(spoil(frame, random), random() < 0.05 ? { segmentSize: pick([0, 20]) } : undefined);
      }
      if (random() < 0.9) lend(frame);
    };
    while (mutated < FRAMES) {
      await converse(guest, pick);
      await guest.take(pick([0, 50, 20_000]));
      assert.deepEqual(net.errors, [], `seed ${FUZZ_SEED}, after ${mutated} frames`);
    }
    assert.ok(fetches > FRAMES / 500 && net.gateway.stats().badFrames < FRAMES / 2);

    guest.lend = lend;
    guest.ping(router);
    assert.ok((await guest.take()).some(({ icmp }) => icmp?.type === pong));
    createGateway({ state: net.gateway.save() });
    const response = await net.run((await net.host()).fetch("http://after.test/"));
    assert.equal(await net.run(response.text()), "http://after.test/".repeat(100));
  });
}
