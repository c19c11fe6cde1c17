import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { PcapBuffer, PcapWriter, readPcap } from "../../adapters/pcap/mod.ts";
import { formatFrame, formatPacket } from "../../adapters/trace/mod.ts";
import { concat } from "../../internal/bytes.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { pcapngParts, pcapParts, relink } from "../support/captures.ts";
import { IPV6_FRAMES, offloaded } from "../support/ipv6_frames.ts";
import { tempDir } from "../support/process.ts";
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

/** Runs a line of shell among `files`, and gives the file "out" that it writes. */
function convert(command, files) {
  using dir = tempDir();
  for (const [name, bytes] of Object.entries(files)) {
    Deno.writeFileSync(`${dir.path}/${name}`, bytes);
  }
  execFileSync("sh", ["-ec", command], { cwd: dir.path, stdio: "pipe" });
  return Deno.readFileSync(`${dir.path}/out`);
}

/** The sample frames that `linkType` can carry, in a big-endian file that counts nanoseconds. */
function sampleCapture(linkType) {
  const { header, record } = pcapParts(false);
  const samples = SAMPLE_FRAMES.filter(([line]) =>
    ![12, 14, 101, 108].includes(linkType) || !line.includes("ARP")
  );
  const records = samples.map(([, frame], index) =>
    record(linkType === 1 ? frame : relink(frame, linkType), {
      seconds: 1_900_000_000 + index,
      ticks: 123_456_789,
    })
  );
  const file = concat([header({ magic: 0xa1b23c4d, linkType }), ...records]);
  return { file, lines: samples.map(([line]) => line) };
}

/** Reads `capture`, and checks each packet's lengths, time, interface and ports against tshark's. */
async function readLikeTshark(capture) {
  const packets = await Array.fromAsync(readPcap(capture));
  const fields = ["frame.len", "frame.cap_len", "frame.time_epoch", "frame.interface_id"];
  assert.deepEqual(
    packets.map((packet) => [
      packet.length,
      packet.data.length,
      packet.timeNs,
      packet.interfaceId,
      /^TCP \S+ > \S+:(\d+)/.exec(formatPacket(packet))?.[1] ?? "",
    ]),
    tshark(capture, ...fields, "tcp.dstport").map(([length, captured, time, id, port]) => [
      Number(length),
      Number(captured),
      BigInt(time.replace(".", "")),
      Number(id),
      port,
    ]),
  );
  return packets;
}

const CONVERSIONS = [
  ["editcap -F pcap in out", 1],
  ["editcap -F nsecpcap in out", 101],
  ["editcap -F modpcap in out", 101],
  ["editcap -F pcapng -a 2:remark --capture-comment remark in out", 113],
  ["tshark -r in -w out", 276],
];
for (const [command, linkType] of CONVERSIONS) {
  Deno.test(`readPcap reads link type ${linkType} from "${command}"`, async () => {
    const { file, lines } = sampleCapture(linkType);
    const packets = await readLikeTshark(convert(command, { in: file }));
    assert.deepEqual(packets.map(formatPacket), lines);
  });
}

Deno.test("readPcap reads what editcap cut to a snap length", async () => {
  for (const format of ["pcap", "pcapng"]) {
    const cut = convert(`editcap -F ${format} -s 54 in out`, { in: sampleCapture(1).file });
    assert.equal(
      formatPacket((await readLikeTshark(cut)).at(-1)),
      "TCP 10.0.0.1:4000 > 10.0.0.2:80 [ACK] seq 1 ack 2 win 3, 19 bytes (54 of 73 bytes captured)",
    );
  }
});

Deno.test("readPcap reads mergecap's several interfaces, and files joined by cat", async () => {
  const [a, b] = [sampleCapture(1), sampleCapture(101)];
  const files = { a: a.file, b: b.file };
  const lines = [...a.lines, ...b.lines];
  const merged = await readLikeTshark(convert("mergecap -a -w out a b", files));
  assert.deepEqual(merged.map(formatPacket), lines);
  const joined = convert("editcap -F pcapng a 1; editcap -F pcapng b 2; cat 1 2 >out", files);
  assert.deepEqual((await Array.fromAsync(readPcap(joined))).map(formatPacket), lines);
});

Deno.test("readPcap and tshark agree on big-endian pcapng with a binary time resolution", async () => {
  const ng = pcapngParts(false);
  const options = [ng.option(9, [1, 0x88]), ng.option(0, new Uint8Array(0))];
  const packets = frames.map((frame, index) => ng.packet(frame, { ticks: BigInt(index) * 1001n }));
  const read = await readLikeTshark(concat([ng.section(), ng.interface({ options }), ...packets]));
  assert.equal(read.length, frames.length);
});

for (const linkType of [12, 14, 108, 149, 258]) {
  Deno.test(`readPcap and tshark agree on link type ${linkType}`, async () => {
    const { file, lines } = sampleCapture(linkType);
    assert.deepEqual((await readLikeTshark(file)).map(formatPacket), lines);
  });
}

function captureOf(frames) {
  const capture = new PcapBuffer();
  for (const frame of frames) capture.write(frame);
  return capture.bytes();
}

Deno.test("the trace and tshark agree on the size of a segment whose IP length is 0", () => {
  const sizes = [3000, 65_500, 180_000];
  const frames = sizes.map((size) => offloaded(4, size));
  const sizeIn = (frame) => Number(/^TCP .* (\d+) bytes$/.exec(formatFrame(frame))[1]);
  assert.deepEqual(tshark(captureOf(frames), "tcp.len").map(Number), sizes);
  assert.deepEqual(frames.map(sizeIn), sizes);
  assert.deepEqual(sizes.map((size) => sizeIn(offloaded(6, size))), sizes);
});

Deno.test("the trace shows what tshark finds in IPv6, ICMPv6, discovery and DHCPv6", () => {
  const fields = [
    ...["ipv6.src", "ipv6.dst", "udp.dstport", "icmpv6.mtu", "icmpv6.echo.sequence_number"],
    ...["ns.target_address", "na.target_address", "ra.router_lifetime"].map((f) =>
      `icmpv6.nd.${f}`
    ),
    ...["linkaddr", "mtu", "prefix", "rdnss"].map((name) => `icmpv6.opt.${name}`),
    "dhcpv6.dns_server",
  ];
  const frames = IPV6_FRAMES.map(([, frame]) => frame);
  const rows = tshark(captureOf(frames), "_ws.malformed", ...fields);
  for (const [index, [malformed, ...values]] of rows.entries()) {
    const line = formatFrame(frames[index]);
    assert.equal(malformed, "", line);
    for (const value of values.join().split(",")) {
      assert.ok(line.includes(value), `${value}: ${line}`);
    }
  }
  assert.deepEqual(fields.filter((_, column) => !rows.some((row) => row[column + 1])), []);
});
