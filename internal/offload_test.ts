import assert from "node:assert/strict";
import { decodeEthernet, encodeEthernet } from "../ethernet/mod.ts";
import { decodeIpv4, encodeIpv4 } from "../ipv4/mod.ts";
import { decodeIpv6, encodeIpv6 } from "../ipv6/mod.ts";
import { decodeTcp, encodeTcp, TcpFlag, verifyTcpChecksum } from "../tcp/mod.ts";
import { concat } from "./bytes.ts";
import { finishOffload } from "./offload.ts";

const { Ack, Fin, Psh } = TcpFlag;
const data = Uint8Array.from({ length: 2501 }, (_, index) => index % 251);
const FAMILIES = {
  IPv4: [0x0800, encodeIpv4, decodeIpv4, { source: 0xc0a85664, destination: 0xc0000201 }],
  IPv6: [0x86dd, encodeIpv6, decodeIpv6, { source: 0xfd00n << 112n, destination: 0xffff1234n }],
};

for (const [family, [etherType, encodeIp, decodeIp, addresses]] of Object.entries(FAMILIES)) {
  const frameOf = (payload, protocol = 6) => {
    const header = { sourcePort: 1, destinationPort: 2, seq: 2 ** 32 - 1000, ack: 5, window: 9 };
    const tcp = encodeTcp({ ...header, flags: Ack | Psh | Fin, payload });
    const packet = encodeIp({ ...addresses, protocol, payload: tcp });
    return encodeEthernet({ source: 2, destination: 4, etherType, payload: packet });
  };

  const segmentsOf = (frame, segmentSize) =>
    finishOffload(frame, { segmentSize }).map((bytes) => {
      const packet = decodeIp(decodeEthernet(bytes).payload);
      assert.ok(verifyTcpChecksum(packet.payload, packet));
      return decodeTcp(packet.payload);
    });

  Deno.test(`an offloaded ${family} frame is cut into sound segments, tagged or not`, () => {
    const plain = frameOf(data);
    const tagged = concat([
      plain.subarray(0, 12),
      Uint8Array.of(0x81, 0, 0, 7),
      plain.subarray(12),
    ]);
    for (const frame of [plain, tagged]) {
      const segments = segmentsOf(frame, 1000);
      assert.deepEqual(concat(segments.map(({ payload }) => payload)), data);
      assert.deepEqual(segments.map(({ seq }) => seq), [2 ** 32 - 1000, 0, 1000]);
      assert.deepEqual(segments.map(({ flags }) => flags), [Ack, Ack, Ack | Psh | Fin]);
    }
  });

  Deno.test(`an offloaded ${family} frame that needs no cutting loses only its padding`, () => {
    for (const payload of [data, data.subarray(0, 0)]) {
      const segments = segmentsOf(concat([frameOf(payload), new Uint8Array(6)]), 0);
      assert.deepEqual(segments.map((segment) => segment.payload), [payload]);
    }
  });

  Deno.test(`an offloaded ${family} frame is refused if cut or not TCP, and never shredded`, () => {
    const frame = frameOf(data.subarray(0, 80));
    assert.equal(segmentsOf(frame, 1).length, 10);
    const cuts = Array.from(frame, (_, length) => frame.subarray(0, length));
    for (const bad of [frameOf(data, 17), ...cuts]) {
      assert.throws(() => finishOffload(bad, { segmentSize: 0 }), { name: "DecodeError" });
    }
  });
}
