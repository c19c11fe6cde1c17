import type { OptionTypes } from "../internal/checks.ts";
import type { StackOptions } from "./stack.ts";

/** For `checkOptions`: the options that hosts and gateways share. */
export const STACK_OPTION_TYPES: OptionTypes<StackOptions> = {
  mac: "string",
  netmask: "string",
  mtu: "any",
  limits: "object",
  tcp: "object",
  clock: "any",
};
