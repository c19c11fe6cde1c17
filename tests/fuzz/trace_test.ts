import assert from "node:assert/strict";
import { formatFrame } from "../../adapters/trace/mod.ts";
import { seededRandom } from "../../stack/testing/random.ts";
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
