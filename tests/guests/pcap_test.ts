import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { PcapBuffer, PcapWriter } from "../../adapters/pcap/mod.ts";
import { concat } from "../../internal/bytes.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { SAMPLE_FRAMES, tcp } from "../support/sample_frames.ts";

const frames = SAMPLE_FRAMES.map(([, frame]) => frame);

/** One row of `fields` for each packet that tshark reads from `capture`. */
function tshark(capture, ...fields) {
  const path = Deno.makeTempFileSync({ suffix: ".pcap" });
  try {
    Deno.writeFileSync(path, capture);
    const flags = [
      ...["ip", "tcp", "udp"].flatMap((protocol) => ["-o", `${protocol}.check_checksum:TRUE`]),
      ...["-o", "tcp.analyze_sequence_numbers:FALSE", "-o", "tcp.desegment_tcp_streams:FALSE"],
      ...fields.flatMap((field) => ["-e", field]),
    ];
    return execFileSync("tshark", ["-n", "-r", path, "-T", "fields", ...flags], { stdio: "pipe" })
      .toString().split("\n").slice(0, -1).map((row) => row.split("\t"));
  } finally {
    Deno.removeSync(path);
  }
}

Deno.test("tshark reads every frame of a PcapWriter, with its length and time", async () => {
  const clock = new FakeClock();
  const parts = [];
  const before = Date.now();
  const writer = new PcapWriter((bytes) => parts.push(bytes), { clock });
  const after = Date.now();
  const all = [...frames, tcp({ payload: new Uint8Array(65_495) })];
  for (const frame of all) {
    writer.write(frame);
    await clock.advance(250.5);
  }
  const fields = ["frame.len", "frame.time_relative", "_ws.malformed", "frame.time_epoch"];
  const rows = tshark(concat(parts), ...fields, "frame.protocols", "_ws.expert.message");
  assert.deepEqual(
    rows.map(([length, time, malformed]) => [Number(length), time, malformed]),
    all.map(({ length }, index) => [length, (index * 0.2505).toFixed(9), ""]),
  );
  const start = Math.round(rows[0][3] * 1000);
  assert.ok(start >= before && start <= after);
  const protocols = new Set(rows.flatMap((row) => row[4].split(":")));
  for (const name of ["arp", "vlan", "icmp", "dhcp", "ntp", "dns", "http"]) {
    assert.ok(protocols.has(name), name);
  }
  assert.doesNotMatch(rows.map((row) => row[5]).join(), /checksum/i);
});

Deno.test("tshark reads a PcapBuffer that has dropped its oldest frames", () => {
  const capture = new PcapBuffer({ maxSize: 600 });
  for (const frame of frames) capture.write(frame);
  assert.ok(capture.droppedFrames > 0);
  assert.deepEqual(
    tshark(capture.bytes(), "frame.len").map(Number),
    frames.slice(capture.droppedFrames).map(({ length }) => length),
  );
});
