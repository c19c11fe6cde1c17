import process from "node:process";
import { ignore } from "../internal/errors.ts";
import type { Command } from "./_command.ts";
import { UsageError } from "./_usage_error.ts";
import { demo } from "./commands/demo.ts";
import { commandHelp, overview, VERSION } from "./_help.ts";
import { parseFlags } from "./_parse.ts";
import { say, warn } from "./_log.ts";
import { relay } from "./commands/relay.ts";
import { wispServer } from "./commands/wisp_server.ts";
import { tap } from "./commands/tap.ts";

const COMMANDS = new Map<string, Command>([
  ["demo", demo],
  ["tap", tap],
  ["relay", relay],
  ["wisp-server", wispServer],
]);

/** Runs a command line, and gives the exit status: 1 for a failure, 2 for a mistake in it. */
export async function run([name = "help", ...args]: string[]): Promise<number> {
  // A closed pipe, as after `| head`, must not take a guest's network down.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", ignore);
  const command = COMMANDS.get(name);
  try {
    if (name === "--version") say(VERSION);
    else if (["help", "--help", "-h"].includes(name)) say(help(args[0]));
    else if (!command) throw new UsageError(`Unknown command '${name}'`);
    else if (args.includes("--help") || args.includes("-h")) say(help(name));
    else await invoke(command, args);
    return 0;
  } catch (error) {
    warn(error);
    if (!(error instanceof UsageError)) return 1;
    process.stderr.write(`Try 'guestwire ${command ? `${name} ` : ""}--help'.\n`);
    return 2;
  }
}

async function invoke(command: Command, args: string[]): Promise<void> {
  const stopping = new AbortController();
  const cleanups: (() => unknown)[] = [];
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      if (stopping.signal.aborted) process.exit(130); // the second one does not wait
      stopping.abort(new Error("Interrupted"));
    });
  }
  const defer = (cleanup: () => unknown) => void cleanups.unshift(cleanup);
  const failures: unknown[] = [];
  const attempt = (step: () => unknown) =>
    Promise.resolve().then(step).catch((error) => failures.push(error));
  await attempt(() =>
    command.run({ ...parseFlags(command, args), signal: stopping.signal, defer })
  );
  for (const cleanup of cleanups) await attempt(cleanup);
  failures.slice(1).forEach(warn);
  if (failures.length > 0) throw failures[0];
}

function help(name = ""): string {
  const command = COMMANDS.get(name);
  return command ? commandHelp(name, command) : overview(COMMANDS);
}
