// Holds the fixed-offset reader and writer to the public codecs.

import assert from "node:assert/strict";
import fc from "fast-check";
import { encodeEthernet } from "../../ethernet/mod.ts";
import { sumPseudoHeader } from "../../internal/checksum.ts";
import { encodeIpv6 } from "../../ipv6/mod.ts";
import { decodeTcp, encodeTcp, encodeTcpOptions } from "../../tcp/mod.ts";
import { checkProperty } from "../../tests/support/fuzz.ts";
import { Ipv6TcpFrameReader, writeIpv6TcpFrame } from "./_tcp_frames.ts";

const uint = (bits) => fc.integer({ min: 0, max: 2 ** bits - 1 });
/** Most differ in one word or in none, which tries the reader's memory of the last address. */
const address = fc.array(fc.constantFrom(0n, 0xffff_fffen), { minLength: 4, maxLength: 4 })
  .map((words) => words.reduce((high, word) => high << 32n | word));
const segments = fc.record({
  sourcePort: uint(16),
  destinationPort: uint(16),
  seq: uint(32),
  ack: uint(32),
  flags: uint(12),
  window: uint(16),
  urgentPointer: uint(16),
  options: fc.record({ mss: uint(16) }, { requiredKeys: [] }).map(encodeTcpOptions),
  payload: fc.uint8Array({ maxLength: 70, size: "max" }),
});

Deno.test("an IPv6 frame is written and read as the codecs do it", () => {
  const reader = new Ipv6TcpFrameReader();
  const inputs = [address, address, segments, fc.boolean()];
  checkProperty(fc.property(...inputs, (source, destination, segment, isOffloaded) => {
    const addresses = { source, destination };
    const checksum = sumPseudoHeader(addresses, 6, encodeTcp(segment).length);
    const tcp = encodeTcp({ ...segment, checksum }, isOffloaded ? {} : { addresses });
    const payload = encodeIpv6({ ...addresses, protocol: 6, payload: tcp });
    const frame = encodeEthernet({ destination: 2, source: 4, etherType: 0x86dd, payload });
    const path = { localAddress: source, remoteAddress: destination, mac: 2 };
    assert.deepEqual(writeIpv6TcpFrame(path, segment, { sourceMac: 4, isOffloaded }), frame);

    const { sourcePort: remotePort, destinationPort: localPort } = segment;
    assert.deepEqual(reader.read(Uint8Array.of(0, ...frame, 0).subarray(1), 2, isOffloaded), {
      path: { localAddress: destination, localPort, remoteAddress: source, remotePort, mac: 4 },
      segment: decodeTcp(tcp),
    });
    assert.equal(reader.read(frame, 6, isOffloaded), undefined);
    assert.equal(reader.read(frame.subarray(0, -1), 2, isOffloaded), undefined);
    // An offloaded frame has no checksum to betray another version or protocol.
    for (const at of [14, 20]) assert.equal(reader.read(frame.with(at, 17), 2, true), undefined);
    frame[frame.length - 1] ^= 1;
    assert.equal(reader.read(frame, 2, false), undefined);
  }));
});
