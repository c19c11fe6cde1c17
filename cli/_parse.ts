import { parseArgs } from "node:util";
import type { Command, Invocation } from "./_command.ts";
import { type FlagName, type Flags, specOf } from "./_flags.ts";
import { didYouMean } from "../internal/nearest.ts";
import { fromFlag, UsageError } from "./_usage_error.ts";
import { nonEmpty } from "./_values.ts";

/** A flag as it was typed. */
interface Option {
  /** With its dashes. */
  rawName: string;
  value?: string;
  /** Whether `=` joined the value to the name. */
  inlineValue?: boolean;
}

/** Reads and checks all that follows a command's name. */
export function parseArguments(
  command: Command,
  args: string[],
): Pick<Invocation, "flags" | "operands"> | "help" {
  const { options, operands } = splitArguments(command, args);
  if (options.some(asksForHelp)) return "help";
  const flags = { ...readDefaults(command), ...readOptions(command, options) };
  checkOperands(command, operands);
  return { flags, operands };
}

export function wantsHelp(command: Command, args: string[]): boolean {
  return splitArguments(command, args).options.some(asksForHelp);
}

function splitArguments(command: Command, args: string[]) {
  const types = Object.fromEntries(command.flags.map((name) => {
    const type: "string" | "boolean" = specOf(name).value ? "string" : "boolean";
    return [name, { type }];
  }));
  const { tokens } = parseArgs({ args, options: types, strict: false, tokens: true });
  const options: Option[] = [];
  const operands: string[] = [];
  for (const token of tokens) {
    if (token.kind === "option") {
      // There are no one-letter flags, so `-trace` is one word rather than five letters.
      const [rawName] = args[token.index].split("=");
      options.push({ ...token, rawName });
    } else if (command.operand?.kind === "command") {
      const start = token.kind === "option-terminator" ? token.index + 1 : token.index;
      return { options, operands: args.slice(start) };
    } else if (token.kind === "positional") operands.push(token.value);
  }
  return { options, operands };
}

function asksForHelp(option: Option): boolean {
  const word = swallowedFlag(option) ?? option.rawName;
  return word === "--help" || word === "-h";
}

/** The next flag, if this one had no value and took that for it. */
function swallowedFlag({ value = "", inlineValue }: Option): string | undefined {
  return !inlineValue && /^-./.test(value) ? value : undefined;
}

function readDefaults({ defaults = {} }: Command): Flags {
  return Object.fromEntries(
    Object.entries(defaults).map(([name, text]) => {
      return [name, text === true ? true : readValue(name as FlagName, text)];
    }),
  );
}

function readOptions(command: Command, options: Option[]): Flags {
  const flags: Record<string, unknown> = {};
  for (const option of options) {
    const name = knownName(command, option);
    const { value: placeholder, multiple } = specOf(name);
    if (!placeholder) {
      if (option.value !== undefined) throw new UsageError(`--${name} takes no value`);
      flags[name] = true;
      continue;
    }
    if (option.value === undefined || swallowedFlag(option)) {
      throw new UsageError(`--${name} takes ${placeholder}, which is missing`);
    }
    const value = readValue(name, option.value);
    flags[name] = multiple ? [flags[name] ?? [], value].flat() : value;
  }
  return flags;
}

function knownName({ flags }: Command, { rawName }: Option): FlagName {
  const name = flags.find((name) => rawName === `--${name}`);
  if (name) return name;
  const spellings = [...flags, "help"].map((name) => `--${name}`);
  throw new UsageError(`Unknown option '${rawName}'${didYouMean(rawName, spellings)}`);
}

function readValue(name: FlagName, text: string): unknown {
  const { read = nonEmpty } = specOf(name);
  return fromFlag(name, () => read(text));
}

function checkOperands({ operand }: Command, operands: string[]): void {
  const isRequired = operand !== undefined && operand.kind !== "optional";
  if (isRequired && operands.length === 0) throw new UsageError(`${operand.name} is missing`);
  if (operand?.kind === "command") return;
  const [extra] = operands.slice(operand ? 1 : 0);
  if (extra !== undefined) throw new UsageError(`Unexpected argument '${extra}'`);
}
