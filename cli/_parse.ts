import { parseArgs } from "node:util";
import { messageOf } from "../internal/errors.ts";
import { type Flags, specOf, type Syntax } from "./_flags.ts";
import { UsageError } from "./_usage_error.ts";

export function parseFlags(command: Syntax, args: string[]): { flags: Flags; operands: string[] } {
  const options = Object.fromEntries(command.flags.map((name) => {
    const { value, multiple = false } = specOf(name);
    const type: "string" | "boolean" = value ? "string" : "boolean";
    return [name, { type, multiple }];
  }));
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    const maxOperands = command.operand ? 1 : 0;
    const [extra] = positionals.slice(maxOperands);
    if (extra !== undefined) throw new Error(`Unexpected argument '${extra}'`);
    return { flags: { ...command.defaults, ...values }, operands: positionals };
  } catch (error) {
    const [firstSentence] = messageOf(error).split(/\. To specify|\n/);
    throw new UsageError(firstSentence);
  }
}
