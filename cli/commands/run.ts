import { loadSymbols } from "../../adapters/_linux/libc.ts";
import { isInsideRun } from "../../adapters/_run/nesting.ts";
import { CommandError, runCommand } from "../../adapters/run/mod.ts";
import { deno } from "../../internal/deno.ts";
import { ignore } from "../../internal/errors.ts";
import { keepFreedMemory } from "../_allocator.ts";
import type { Command, Invocation } from "../_command.ts";
import { GATEWAY_FLAGS, GUEST_FLAGS, UPSTREAM_FLAGS } from "../_flags.ts";
import { warn } from "../_log.ts";

/** Always the same, so that a fixed lease or a saved state applies to it. */
const MAC = "52:54:00:12:34:56";
/** A shell adds this to the number of the signal that killed a command. */
const SIGNAL_BASE = 128;
/** The addresses that a gateway gives out in place of a name's real ones. */
const STAND_INS = ["198.18.0.0/15", "2001:2::/96"];

export const run: Command = {
  summary: "Run a Linux command whose only network is a gateway (needs Deno)",
  operand: { name: "COMMAND", kind: "command" },
  flags: [...UPSTREAM_FLAGS, ...GATEWAY_FLAGS, ...GUEST_FLAGS, "state"],
  defaults: { upstream: "direct" },
  handlesSignals: true,
  handOver: deno
    ? undefined
    : async () => (await import("../_deno_launcher.ts")).relaunchUnderDeno(),
  async run(invocation) {
    const { operands, defer } = invocation;
    let fatalSignal: number | undefined;
    // A shell tells death by a signal from an exit code. Deferred first, this comes last.
    defer(() => fatalSignal && dieBy(fatalSignal));
    const opening = loadGateway(invocation);
    try {
      const command = await runCommand(opening.then(({ gateway }) => gateway), operands, {
        mac: MAC,
        trust: opening.then(({ authority }) => authority?.certificate, () => undefined),
        forwardSignals: true,
      });
      keepFreedMemory();
      const { code, signal, isDelivered } = await command.status;
      if (signal) fatalSignal = code - SIGNAL_BASE;
      else if (!isDelivered) warn("Some of what the command sent was not delivered");
      return code;
    } catch (error) {
      // Whatever the gateway is still opening must be closed too.
      await opening.catch(ignore);
      if (!(error instanceof CommandError)) throw error;
      warn(error);
      return error.exitCode;
    }
  },
};

/** Its modules load while the namespace is being made, which takes about as long. */
async function loadGateway(invocation: Invocation) {
  const { epollDialler } = await import("../../adapters/tap/mod.ts");
  const { openGateway } = await import("../_gateway.ts");
  const { flags } = invocation;
  // Inside another run, names resolve to that gateway's stand-ins, and its own lists judge them.
  const allow = isInsideRun() ? [...flags.allow ?? [], ...STAND_INS] : flags.allow;
  return await openGateway({ ...invocation, flags: { ...flags, allow } }, {
    dialler: epollDialler,
    quiet: true,
  });
}

/** Ends this process by `signal`, leaving no core file beside the command's. */
function dieBy(signal: number): void {
  const SIG_DFL = 0, PR_SET_DUMPABLE = 4;
  const type = { parameters: ["i64", "i64"], result: "i32" };
  type Functions = Record<"prctl" | "signal" | "raise", (first: number, second: number) => number>;
  const libc = loadSymbols<Functions>({ prctl: type, signal: type, raise: type });
  libc.prctl(PR_SET_DUMPABLE, 0);
  libc.signal(signal, SIG_DFL);
  libc.raise(signal, 0);
}
