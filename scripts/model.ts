// Runs the seeded model of a whole gateway and its guests: model.ts [COUNT] [FIRST]
import process from "node:process";
import { runModel } from "../tests/support/model/mod.ts";

const [count = 10_000, first = 1] = process.argv.slice(2).map(Number);
if (![count, first].every(Number.isSafeInteger) || count < 1) {
  console.error("Usage: deno task model [COUNT] [FIRST]");
  process.exit(2);
}

const startedAt = performance.now();
const counts = await runModel(count, first);
console.log(`Seeds ${first} to ${first + count - 1} passed.`, counts);
console.log(`${((performance.now() - startedAt) / count).toFixed(1)} ms a seed`);
