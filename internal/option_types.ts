import { checkType } from "./fields.ts";

/** Throws unless each option that is given has the `typeof` under which `types` lists its name. */
export function checkOptionTypes<Options extends object>(
  options: Options,
  types: Record<string, readonly (keyof Options & string)[]>,
): void {
  checkType(options, "options", "object");
  for (const type in types) {
    for (const name of types[type]) {
      const value = options[name];
      if (value !== undefined && value !== null) checkType(value, name, type);
    }
  }
}
