import { lookup } from "node:dns/promises";
import { runtimeSockets } from "../_node/sockets.ts";
import { lookUpWith } from "../_policy/lookup.ts";
import { type Dialler, diallerOn } from "../_sockets/dialler.ts";
import { systemCode } from "../_sockets/errors.ts";

/** The system's resolver. */
export async function systemLookup(hostname: string): Promise<string[]> {
  try {
    return await lookUpWith({ lookup }, hostname);
  } catch (cause) {
    // Deno reports its own refusal as the system's, and does not say what is missing.
    if (!("Deno" in globalThis) || systemCode(cause) !== "EPERM") throw cause;
    throw new Error(`Looking up ${hostname} needs --allow-net`, { cause });
  }
}

/** The runtime's sockets, for IP addresses, with no policy. */
export function socketDialler(maxDatagramQueueSize?: number): Dialler {
  return diallerOn(runtimeSockets(), maxDatagramQueueSize);
}
