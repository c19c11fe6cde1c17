/**
 * The `guestwire` command. Importing this module runs it.
 *
 * @module
 */

import process from "node:process";
import { run } from "./_dispatch.ts";

// Exiting outright, since a runtime's pooled connections would keep the process waiting.
run(process.argv.slice(2)).then((code) => process.stdout.write("", () => process.exit(code)));
