import assert from "node:assert/strict";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { encodeDns, frameDns } from "../../dns/mod.ts";
import { decodeEthernet, encodeEthernet } from "../../ethernet/mod.ts";
import { asView } from "../../internal/bytes.ts";
import { sumPseudoHeader, sumWords } from "../../internal/checksum.ts";
import { DecodeError } from "../../internal/errors.ts";
import { createIcmpError, decodeIpv4, encodeIcmp, encodeIpv4 } from "../../ipv4/mod.ts";
import { createGateway } from "../../mod.ts";
import { seededRandom } from "../../stack/testing/mod.ts";
import { encodeTcpOptions, TcpFlag } from "../../tcp/mod.ts";
import { FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";
import { bytes, networkTest, pattern } from "../support/network.ts";
import { BROADCAST_MAC, ip, ROUTER } from "../support/raw_guest.ts";

const { Ack, Fin, Rst } = TcpFlag;
const FRAMES = 20_000 * FUZZ_SCALE;
const PUBLIC = ip("93.184.216.34");
const CHECKSUM_OFFSETS = { 1: 2, 6: 16, 17: 6 };
const REQUESTS = [
  "GET /a?b HTTP/1.1\r\nHost: a.test\r\nAccept-Encoding: gzip\r\n\r\nHEAD / HTTP/1.0\r\n\r\n",
  "POST http://a.test/ HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\nhi",
  "PUT / HTTP/1.1\r\nHost: a.test\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nhi\r\n0\r\n\r\n",
].map(bytes);

/** Mutates one layer of a frame, and makes the lengths and checksums around it right again. */
function spoil(frame, random) {
  const choice = random();
  if (choice < 0.15) return mutate(frame, random);
  const ethernet = decodeEthernet(frame);
  if (ethernet.etherType !== 0x800) return mutate(frame, random);
  try {
    const original = decodeIpv4(ethernet.payload);
    const packet = choice < 0.35
      ? decodeIpv4(mutate(ethernet.payload, random))
      : { ...original, payload: mutate(original.payload, random) };
    const { protocol, payload: { length } } = packet;
    const [view, at] = [asView(packet.payload), CHECKSUM_OFFSETS[protocol]];
    if (at + 2 <= length && !packet.moreFragments && packet.fragmentOffset === 0) {
      if (protocol === 17) view.setUint16(4, length);
      view.setUint16(at, 0);
      const initial = protocol === 1 ? 0 : sumPseudoHeader(packet, protocol, length);
      view.setUint16(at, ~sumWords(view, length, initial));
    }
    return encodeEthernet({ ...ethernet, payload: encodeIpv4(packet) });
  } catch (error) {
    assert.ok(error instanceof DecodeError, error);
    return mutate(frame, random);
  }
}

/** Sends a little of everything that a guest does. */
async function converse(guest, pick) {
  const question = pick([["a.test", "A"], ["b.test", "MX"], ["1.0.18.198.in-addr.arpa", "PTR"]]);
  const edns = pick([undefined, { udpSize: 1232, version: 0, flags: 0, options: [] }]);
  const query = encodeDns({ id: 1, questions: [{ name: question[0], type: question[1] }], edns });
  const targets = [[PUBLIC, 80], [ip("198.18.0.1"), 80], [ROUTER, 80], [ROUTER, 53], [ROUTER, 81]];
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

let fetches = 0;
networkTest(`the gateway still serves after ${FRAMES} mutated frames`, (clock) => ({
  upstream: fetchUpstream({ clock, fetch: (url) => (fetches++, new Response(url.repeat(100))) }),
}), async (net) => {
  const random = seededRandom(FUZZ_SEED);
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  const guest = net.rawGuest();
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
  guest.ping(ROUTER);
  assert.ok((await guest.take()).some(({ icmp }) => icmp?.type === 0));
  createGateway({ state: net.gateway.save() });
  const response = await net.run((await net.host()).fetch("http://after.test/"));
  assert.equal(await net.run(response.text()), "http://after.test/".repeat(100));
});
