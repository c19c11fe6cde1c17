import assert from "node:assert/strict";
import { encodeDns } from "../../dns/mod.ts";
import { concat } from "../../internal/bytes.ts";
import { IPV6_FRAMES } from "../../tests/support/ipv6_frames.ts";
import { relink } from "../../tests/support/captures.ts";
import { SAMPLE_FRAMES, tcp, udp } from "../../tests/support/sample_frames.ts";
import { formatFrame, formatPacket } from "./mod.ts";

for (const [line, frame] of [...SAMPLE_FRAMES, ...IPV6_FRAMES]) {
  Deno.test(`formatFrame gives "${line}"`, () => assert.equal(formatFrame(frame), line));
}

Deno.test("formatFrame escapes a guest's line breaks and terminal codes", () => {
  const payload = new TextEncoder().encode("GET /\x1b[2J\x07 HTTP/1.1\r\nARP forged\r\n");
  assert.match(formatFrame(tcp({ payload })), /: GET \/\\x1b\[2J\\x07 HTTP\/1\.1$/);
  const query = encodeDns({ questions: [{ name: "a\\010b.\u2028\u202e", type: "A" }] });
  assert.match(formatFrame(udp(53, query)), /A a\\010b\.\\u2028\\u202e$/);
});

Deno.test("formatFrame cuts a long line", () => {
  const questions = Array(8).fill({ name: "a".repeat(63), type: "A" });
  assert.match(formatFrame(udp(53, encodeDns({ questions }))), /^.{297}\.\.\.$/);
});

Deno.test("formatFrame says what is wrong with a damaged frame", () => {
  assert.match(formatFrame(new Uint8Array(3)), /^Malformed frame, 3 bytes: .*Ethernet/);
  assert.match(formatFrame(udp(53, new Uint8Array(3))), /^UDP .*:53 3 bytes: Cannot decode DNS/);
});

Deno.test("formatPacket gives the same line on every kind of link", () => {
  for (const [line, frame] of SAMPLE_FRAMES) {
    for (
      const linkType of line.includes("ARP") ? [113, 258] : [0, 12, 14, 101, 108, 149, 228, 276]
    ) {
      const data = relink(frame, linkType);
      assert.equal(formatPacket({ linkType, data, length: data.length }), line);
    }
  }
  const data = new Uint8Array(20);
  assert.equal(formatPacket({ linkType: 105, data, length: 20 }), "Link type 105, 20 bytes");
  assert.equal(
    formatPacket({ linkType: 113, data, length: 20 }),
    "Linux cooked type 0x0000, 4 bytes",
  );
});

Deno.test("formatPacket says as much as a snap length left, with the true sizes", () => {
  const payload = new TextEncoder().encode("GET /index.html HTTP/1.1\r\n".padEnd(1000));
  const frame = tcp({ payload, options: Uint8Array.of(2, 4, 5, 180) });
  const header = "TCP 10.0.0.1:4000 > 10.0.0.2:80 [ACK] seq 1 ack 2 win 3";
  const lines = {
    96: `${header} mss 1460, 1000 bytes: GET /index.html HTTP/1.1`,
    58: `${header} mss 1460, 1000 bytes`,
    57: `${header}, 1000 bytes`,
    53: "TCP 10.0.0.1 > 10.0.0.2 1024 bytes",
    33: "IPv4, 1044 bytes",
  };
  for (const [size, line] of Object.entries(lines)) {
    const packet = { linkType: 1, data: frame.subarray(0, size), length: frame.length };
    assert.equal(formatPacket(packet), `${line} (${size} of 1058 bytes captured)`);
  }
});

Deno.test("formatPacket never blames a packet for being cut, nor makes up its contents", () => {
  for (const [line, frame] of [...SAMPLE_FRAMES, ...IPV6_FRAMES]) {
    const words = new Set(line.match(/[\d.]+/g));
    for (let size = 18; size < frame.length; size++) {
      const cut = formatPacket({
        linkType: 1,
        data: frame.subarray(0, size),
        length: frame.length,
      });
      assert.doesNotMatch(cut, /Malformed|Cannot decode/);
      const numbers = cut.replace(/\(\d+ of.*|\d+ bytes|IPv[46]/g, "").match(/[\d.]+/g) ?? [];
      assert.deepEqual(numbers.filter((number) => !words.has(number)), [], cut);
    }
  }
});

Deno.test("formatPacket describes what IPv6 carries", () => {
  const address = (last) => Uint8Array.of(0xfe, 0x80, ...Array(13).fill(0), last);
  const datagram = udp(9, new Uint8Array(4)).subarray(34);
  const data = concat([
    Uint8Array.of(0x60, 0, 0, 0, 0, 12, 17, 64),
    address(1),
    address(2),
    datagram,
  ]);
  assert.equal(
    formatPacket({ linkType: 229, data, length: 52 }),
    "UDP [fe80::1]:4000 > [fe80::2]:9 4 bytes",
  );
  assert.match(
    formatPacket({ linkType: 229, data: data.subarray(0, 50), length: 50 }),
    /^Malformed frame, 50 bytes: .*IPv6: bad payload length/,
  );
});
