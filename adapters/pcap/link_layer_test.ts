import assert from "node:assert/strict";
import { relink } from "../../tests/support/captures.ts";
import { udp } from "../../tests/support/sample_frames.ts";
import { decodeLinkLayer, LinkType } from "./mod.ts";

const frame = udp(9, new Uint8Array(4));

Deno.test("decodeLinkLayer finds the same packet under each link's header", () => {
  for (const name of ["Ethernet", "Null", "RawIp", "Ipv4", "LinuxCooked", "LinuxCooked2"]) {
    const linkType = LinkType[name];
    const data = name === "Ethernet" ? frame : relink(frame, linkType);
    const { etherType, payload } = decodeLinkLayer({ linkType, data });
    assert.deepEqual([etherType, payload], [0x800, frame.subarray(14)], name);
  }
  const data = Uint8Array.of(0x60);
  assert.equal(decodeLinkLayer({ linkType: LinkType.RawIp, data }).etherType, 0x86dd);
});

Deno.test("decodeLinkLayer refuses a short header and an unknown link", () => {
  const cases = [[113, 15, "length"], [276, 19, "length"], [101, 0, "length"], [101, 9, "version"]];
  for (const [linkType, size, field] of [...cases, [105, 60, "link type"]]) {
    const data = new Uint8Array(size);
    assert.throws(() => decodeLinkLayer({ linkType, data }), { name: "DecodeError", field });
  }
});

Deno.test("decodeLinkLayer reads OpenBSD's loopback under its own number, and tunnels in PKTAP", () => {
  const packet = frame.subarray(14);
  assert.deepEqual(decodeLinkLayer({ linkType: 12, data: relink(frame, 108) }).payload, packet);
  const pktap = (size, linkType) => ({
    linkType: LinkType.Pktap,
    data: Uint8Array.of(size, 0, 0, 0, 1, 0, 0, 0, linkType, 0, 0, 0, ...packet),
  });
  assert.deepEqual(decodeLinkLayer(pktap(12, 12)).payload, packet);
  for (const [size, linkType] of [[0, 12], [200, 12], [12, 149]]) {
    assert.throws(() => decodeLinkLayer(pktap(size, linkType)), { name: "DecodeError" });
  }
});
