import type { Command } from "./_command.ts";
import { COMMANDS } from "./_commands.ts";
import { type FlagName, specOf } from "./_flags.ts";

export const VERSION = "0.1.0";

const DESTINATIONS =
  "A DESTINATION is a name, *.suffix, address or CIDR block, with any :PORT or :FIRST-LAST.\n" +
  "@FILE reads destinations from a file, one to a line, where # starts a comment.";

type Row = [term: string, meaning: string];

export async function overview(): Promise<string> {
  const rows: Row[] = [];
  for (const [name, load] of COMMANDS) {
    const command = await load();
    rows.push([name + operandOf(command), command.summary]);
  }
  return [
    `guestwire ${VERSION}: a network for emulated machines`,
    "Usage: guestwire COMMAND [flags]",
    columns(rows),
    "'guestwire COMMAND --help' lists a command's flags.",
  ].join("\n\n");
}

export function commandHelp(name: string, command: Command): string {
  const hasLists = command.flags.some((flag) => specOf(flag).multiple);
  return [
    `Usage: guestwire ${name} [flags]${operandOf(command)}`,
    `${command.summary}.`,
    columns(command.flags.map((flag) => describeFlag(flag, command))),
    hasLists ? "A flag with ,... takes a list, and may be repeated." : "",
    command.flags.includes("only") ? DESTINATIONS : "",
  ].filter((paragraph) => paragraph !== "").join("\n\n");
}

function operandOf({ operand }: Command): string {
  if (!operand) return "";
  const { name, kind } = operand;
  return { optional: ` [${name}]`, required: ` ${name}`, command: ` -- ${name}...` }[kind];
}

function describeFlag(name: FlagName, { defaults }: Command): Row {
  const { value, multiple, help } = specOf(name);
  const term = value ? `--${name} ${value}` : `--${name}`;
  if (multiple) return [`${term},...`, help];
  if (defaults?.[name]) return [term, `${help} (default: ${defaults[name]})`];
  return [term, help];
}

function columns(rows: Row[]): string {
  const width = Math.max(0, ...rows.map(([term]) => term.length));
  return rows.map(([term, meaning]) => `  ${term.padEnd(width)}  ${meaning}`).join("\n");
}
