import { lookup } from "node:dns/promises";
import { runtimeSockets } from "../_node/sockets.ts";
import { type Dialler, diallerOn } from "../_sockets/dialler.ts";

/** Looks a name up as the host's own programs do, so its hosts file counts. */
export async function systemLookup(hostname: string): Promise<string[]> {
  return (await lookup(hostname, { all: true })).map(({ address }) => address);
}

/** The runtime's sockets, for IP addresses, with no policy. */
export function socketDialler(maxDatagramQueueSize?: number): Dialler {
  return diallerOn(runtimeSockets(), maxDatagramQueueSize);
}
