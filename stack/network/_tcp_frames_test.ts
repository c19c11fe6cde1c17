// Holds the fixed-offset reader and writer to the public codecs.

import assert from "node:assert/strict";
import fc from "fast-check";
import { decodeEthernet, encodeEthernet } from "../../ethernet/mod.ts";
import { sumPseudoHeader, sumWords } from "../../internal/checksum.ts";
import { decodeIpv4, encodeIpv4, verifyIpv4Checksum } from "../../ipv4/mod.ts";
import { decodeTcp, encodeTcp, encodeTcpOptions, verifyTcpChecksum } from "../../tcp/mod.ts";
import { TcpFrameReader, writeTcpFrame } from "./_tcp_frames.ts";

const MAX_TCP_PAYLOAD = 0xffff - 40;

const RUNS = { seed: 1, numRuns: 1500 };
const uint = (bits) => fc.integer({ min: 0, max: 2 ** bits - 1 });
const tcpOptions = fc.record({
  mss: uint(16),
  windowScale: uint(4),
  sackPermitted: fc.boolean(),
  sack: fc.array(fc.record({ start: uint(32), end: uint(32) }), { maxLength: 3 }),
}, { requiredKeys: [] }).map(encodeTcpOptions);
const sendings = fc.record({
  path: fc.record({ localAddress: uint(32), remoteAddress: uint(32), mac: uint(48) }),
  envelope: fc.record({ sourceMac: uint(48), id: uint(16), isOffloaded: fc.boolean() }),
  segment: fc.record({
    sourcePort: uint(16),
    destinationPort: uint(16),
    seq: uint(32),
    ack: uint(32),
    flags: uint(12),
    window: uint(16),
    urgentPointer: uint(16),
    options: tcpOptions,
    payload: fc.uint8Array({ maxLength: 70, size: "max" }),
  }),
});

function encodeByLayers({ path, segment, envelope: { sourceMac, id, isOffloaded } }) {
  const addresses = { source: path.localAddress, destination: path.remoteAddress };
  const checksum = sumPseudoHeader(addresses, 6, encodeTcp(segment).length);
  const tcp = isOffloaded ? encodeTcp({ ...segment, checksum }) : encodeTcp(segment, { addresses });
  const payload = encodeIpv4({ ...addresses, protocol: 6, id, payload: tcp });
  return encodeEthernet({ destination: path.mac, source: sourceMac, etherType: 0x800, payload });
}

/** What the reader should give: `undefined` unless the codecs find an ordinary, sound frame. */
function decodeByLayers(bytes, mac, isOffloaded) {
  const frame = decodeEthernet(bytes);
  if (frame.destination !== mac || frame.vlanTags || frame.etherType !== 0x800) return;
  const packet = decodeIpv4(frame.payload);
  const isWhole = !packet.moreFragments && packet.fragmentOffset === 0;
  if (!isWhole || packet.options.length > 0 || packet.protocol !== 6) return;
  const isSound = verifyIpv4Checksum(frame.payload) &&
    (isOffloaded || verifyTcpChecksum(packet.payload, packet));
  if (!isSound) return;
  const segment = decodeTcp(packet.payload);
  const path = {
    localAddress: packet.destination,
    localPort: segment.destinationPort,
    remoteAddress: packet.source,
    remotePort: segment.sourcePort,
    mac: frame.source,
  };
  return { path, segment };
}

function unlessMalformed(read) {
  try {
    return read();
  } catch (error) {
    assert.equal(error.name, "DecodeError");
  }
}

Deno.test("writeTcpFrame writes the bytes that the public codecs do", () => {
  const agree = (sending) => {
    const { path, segment, envelope } = sending;
    assert.deepEqual(writeTcpFrame(path, segment, envelope), encodeByLayers(sending));
  };
  fc.assert(fc.property(sendings, agree), RUNS);
  const largest = {
    options: new Uint8Array(0),
    payload: new Uint8Array(MAX_TCP_PAYLOAD).fill(255),
  };
  for (const sending of fc.sample(sendings, { seed: 1, numRuns: 6 })) {
    agree({ ...sending, segment: { ...sending.segment, ...largest } });
  }
});

Deno.test("TcpFrameReader reads what the public codecs do, of frames whole, padded, cut or changed", () => {
  const reader = new TcpFrameReader();
  const shared = new Uint8Array(512);
  const counts = { read: 0, left: 0 };
  const handling = fc.record({
    offset: uint(5),
    extra: fc.oneof(fc.constant(0), fc.integer({ min: -8, max: 8 })),
    isShared: fc.boolean(),
    change: fc.option(fc.tuple(uint(6), uint(8)), { freq: 3 }),
    mendsHeader: fc.boolean(),
  });
  const agree = (sending, { offset, extra, isShared, change, mendsHeader }) => {
    const encoded = encodeByLayers(sending);
    if (change) encoded[change[0]] = change[1];
    if (mendsHeader) {
      const view = new DataView(encoded.buffer);
      view.setUint16(24, 0);
      view.setUint16(24, ~sumWords(view, 20, 0, 14));
    }
    const memory = isShared ? shared : new Uint8Array(512);
    memory.set(encoded, offset);
    const frame = memory.subarray(offset, offset + encoded.length + extra);
    const { path: { mac }, envelope: { isOffloaded } } = sending;
    const read = unlessMalformed(() => reader.read(frame, mac, isOffloaded));
    assert.deepEqual(read, unlessMalformed(() => decodeByLayers(frame, mac, isOffloaded)));
    counts[read ? "read" : "left"]++;
  };
  fc.assert(fc.property(sendings, handling, agree), RUNS);
  assert.ok(counts.read > 300 && counts.left > 300, JSON.stringify(counts));
});
