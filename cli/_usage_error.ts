import { messageOf } from "../internal/errors.ts";

/** A mistake on the command line. */
export class UsageError extends Error {}

/** A flag's value is not of the form that the flag takes. */
export class Expected extends Error {
  constructor(form: string, found: string, advice = "") {
    super(`takes ${form}, not '${found}'${advice}`);
  }
}

/** Builds something from a flag, and blames that flag if its value is refused. */
export function fromFlag<T>(flag: string, build: () => T): T {
  try {
    return build();
  } catch (error) {
    const separator = error instanceof Expected ? " " : ": ";
    throw new UsageError(`--${flag}${separator}${messageOf(error)}`);
  }
}
