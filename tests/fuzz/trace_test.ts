import assert from "node:assert/strict";
import { readPcap } from "../../adapters/pcap/mod.ts";
import { formatFrame, formatPacket } from "../../adapters/trace/mod.ts";
import { concat } from "../../internal/bytes.ts";
import { DecodeError } from "../../internal/errors.ts";
import { seededRandom } from "../../stack/testing/random.ts";
import { pcapngParts, pcapParts, relink } from "../support/captures.ts";
import { FUZZ_SCALE, FUZZ_SEED, mutate } from "../support/fuzz.ts";
import { SAMPLE_FRAMES } from "../support/sample_frames.ts";

Deno.test("formatFrame gives one printable line for any mutated frame", () => {
  const random = seededRandom(FUZZ_SEED);
  for (let run = 0; run < 1500 * FUZZ_SCALE; run++) {
    for (const [, frame] of SAMPLE_FRAMES) {
      const line = formatFrame(mutate(frame, random));
      assert.match(line, /^[ -~]{1,300}$/);
      assert.doesNotMatch(line, /^Malformed frame, \d+ bytes: (?!Cannot decode)/);
    }
  }
});

Deno.test("a mutated capture gives printable lines, and then its end or a DecodeError", async () => {
  const random = seededRandom(FUZZ_SEED);
  const pick = (list) => list[Math.floor(random() * list.length)];
  let packets = 0;
  for (let run = 0; run < 3000 * FUZZ_SCALE; run++) {
    const linkType = pick([0, 101, 113, 276]);
    const whole = relink(pick(SAMPLE_FRAMES)[1], linkType);
    const data = whole.subarray(0, random() * 2 * whole.length);
    const [pcap, ng] = [pcapParts, pcapngParts].map((parts) => parts(random() < 0.5));
    const options = [ng.option(9, [1, 9]), ng.option(14, [8, 1])];
    const { length } = whole;
    const file = pick([
      [pcap.header({ linkType }), pcap.record(data, { length }), pcap.record(whole)],
      [ng.section(), ng.interface({ linkType, options }), ng.packet(data, { length })],
      [ng.section(), ng.interface({ linkType }), ng.simplePacket(whole), ng.obsoletePacket(data)],
    ]);
    try {
      for await (const packet of readPcap(mutate(concat(file), random))) {
        const line = formatPacket(packet);
        assert.match(line, /^[ -~]{1,300}$/);
        assert.doesNotMatch(line, /^(Malformed f|F)rame, \d+ bytes: (?!Cannot decode)/);
        packets++;
      }
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
    }
  }
  assert.ok(packets > 1000);
});
