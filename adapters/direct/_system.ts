import { lookup } from "node:dns/promises";
import { runtimeSockets } from "../_node/sockets.ts";
import { lookUpWith } from "../_policy/lookup.ts";
import { type Dialler, diallerOn } from "../_sockets/dialler.ts";

/** The system's resolver. */
export function systemLookup(hostname: string): Promise<string[]> {
  return lookUpWith({ lookup }, hostname);
}

/** The runtime's sockets, for IP addresses, with no policy. */
export function socketDialler(maxDatagramQueueSize?: number): Dialler {
  return diallerOn(runtimeSockets(), maxDatagramQueueSize);
}
