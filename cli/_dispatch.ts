import process from "node:process";
import { checkRuntime } from "../adapters/_node/runtime.ts";
import type { Command, Invocation } from "./_command.ts";
import { COMMANDS } from "./_commands.ts";
import { commandHelp, overview, VERSION } from "./_help.ts";
import { printLine, say, warn } from "./_log.ts";
import { didYouMean } from "../internal/nearest.ts";
import { parseArguments, wantsHelp } from "./_parse.ts";
import { UsageError } from "./_usage_error.ts";

const HELP_WORDS = ["help", "--help", "-h"];
/** What a shell reports for a process that SIGINT ended. */
const INTERRUPTED = 130;

/** Runs a command line, and gives the exit status: 1 for a failure, 2 for a mistake in it. */
export async function run([name = "help", ...args]: string[]): Promise<number> {
  try {
    checkRuntime();
    if (name === "--version") say(VERSION);
    else if (HELP_WORDS.includes(name)) say(await help(args[0]));
    else return await runCommand(name, args);
    return 0;
  } catch (error) {
    warn(error);
    if (!(error instanceof UsageError)) return 1;
    printLine("stderr", `Try 'guestwire ${COMMANDS.has(name) ? `${name} ` : ""}--help'.`);
    return 2;
  }
}

async function help(name = "help"): Promise<string> {
  return HELP_WORDS.includes(name) ? await overview() : commandHelp(name, await load(name));
}

function load(name: string): Promise<Command> {
  const loadCommand = COMMANDS.get(name);
  if (loadCommand) return loadCommand();
  const advice = didYouMean(name, [...COMMANDS.keys(), "help", "--version"]);
  throw new UsageError(`Unknown command '${name}'${advice}`);
}

async function runCommand(name: string, args: string[]): Promise<number> {
  const command = await load(name);
  if (command.handOver && !wantsHelp(command, args)) return await command.handOver();
  const parsed = parseArguments(command, args);
  if (parsed === "help") {
    say(commandHelp(name, command));
    return 0;
  }
  const signal = command.handlesSignals ? new AbortController().signal : stopSignal();
  return await withCleanups((defer) => command.run({ ...parsed, signal, defer })) ?? 0;
}

/** Aborts at the first SIGINT or SIGTERM. A second one ends the process without waiting. */
function stopSignal(): AbortSignal {
  const stopping = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      if (stopping.signal.aborted) process.exit(INTERRUPTED);
      stopping.abort(new Error("Interrupted"));
    });
  }
  return stopping.signal;
}

/** Runs `work` and then all that it deferred. Throws the first failure, and prints the others. */
async function withCleanups<T>(work: (defer: Invocation["defer"]) => Promise<T>) {
  const cleanups: (() => unknown)[] = [];
  const failures: unknown[] = [];
  async function attempt<Result>(step: () => Result) {
    try {
      return await step();
    } catch (error) {
      failures.push(error);
    }
  }

  const result = await attempt(() => work((cleanup) => cleanups.unshift(cleanup)));
  for (const cleanup of cleanups) await attempt(cleanup);
  failures.slice(1).forEach(warn);
  if (failures.length > 0) throw failures[0];
  return result;
}
