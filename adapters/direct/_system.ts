import { lookup } from "node:dns/promises";
import { checkRange, NetworkError } from "../../internal/errors.ts";
import type { Upstream } from "../../stack/mod.ts";
import type { OpenSockets } from "./_errors.ts";
import { dialTcp } from "./_tcp.ts";
import { dialUdp } from "./_udp.ts";

/** Looks a name up as the host's own programs do, so its hosts file counts. */
export async function systemLookup(hostname: string): Promise<string[]> {
  return (await lookup(hostname, { all: true })).map(({ address }) => address);
}

/** The host's sockets, for IP addresses, with no policy. */
export function socketDialler(maxDatagramQueueSize = 256 * 1024): Upstream {
  checkRange("maxDatagramQueueSize", maxDatagramQueueSize, 1, Infinity);
  const open: OpenSockets = new Set();
  return {
    connect: (target, options) => dialTcp(target, open, options?.signal),
    connectUdp: (target, options) => dialUdp(target, open, { ...options, maxDatagramQueueSize }),
    close() {
      const reason = new NetworkError("closed", "The upstream is closed");
      for (const end of open) end(reason);
    },
  };
}
