import type { Command } from "./_command.ts";
import { type FlagName, specOf } from "./_flags.ts";

export const VERSION = "0.1.0";

type Row = [term: string, meaning: string];

export function overview(commands: Map<string, Command>): string {
  const rows = [...commands].map(([name, command]): Row => [usage(name, command), command.summary]);
  return [
    `guestwire ${VERSION}: a network for emulated machines`,
    "Usage: guestwire COMMAND [flags]",
    columns(rows),
    "'guestwire COMMAND --help' lists a command's flags.",
  ].join("\n\n");
}

export function commandHelp(name: string, command: Command): string {
  return [
    `Usage: guestwire ${usage(name, command)} [flags]`,
    `${command.summary}.`,
    columns(command.flags.map((flag) => describeFlag(flag, command))),
  ].join("\n\n");
}

function usage(name: string, { operand }: Command): string {
  return operand ? `${name} [${operand}]` : name;
}

function describeFlag(name: FlagName, { defaults }: Command): Row {
  const { value, multiple, help } = specOf(name);
  const term = value ? `--${name} ${value}` : `--${name}`;
  if (multiple) return [term, `${help} (repeatable)`];
  if (defaults?.[name]) return [term, `${help} (default: ${defaults[name]})`];
  return [term, help];
}

function columns(rows: Row[]): string {
  const width = Math.max(...rows.map(([term]) => term.length));
  return rows.map(([term, meaning]) => `  ${term.padEnd(width)}  ${meaning}`).join("\n");
}
