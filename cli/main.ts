/**
 * The `guestwire` command. Importing this module runs it.
 *
 * @module
 */

import process from "node:process";
import { run } from "./_dispatch.ts";
import { flushOutput } from "./_log.ts";

run(process.argv.slice(2)).then(async (code) => {
  // Set first, since a stream that has failed may never finish flushing.
  process.exitCode = code;
  await flushOutput();
  // Exiting outright, since a runtime's pooled connections would keep the process waiting.
  process.exit(code);
});
