/**
 * Runs a Linux command in a network namespace whose only link is a gateway. It needs Deno with
 * `--allow-ffi` and `--allow-env`, and no root. It confines the network only.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createGateway } from "@guestwire/guestwire";
 * import { runCommand } from "@guestwire/guestwire/adapters/run";
 *
 * const gateway = createGateway();
 * gateway.serve({ hostname: "api.internal" }, () => new Response("Hello, curl"));
 * // const curl = await runCommand(gateway, ["curl", "http://api.internal/"]);
 * // const { code } = await curl.status;
 * await assert.rejects(runCommand(gateway, []), TypeError);
 * gateway.close();
 * ```
 *
 * @module
 */

export type { Clock, Gateway } from "../../stack/mod.ts";
export { CommandError } from "./command_error.ts";
export { runCommand } from "./run_command.ts";
export type * from "./types.ts";
