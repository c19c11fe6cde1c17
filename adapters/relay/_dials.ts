import { NetworkError } from "../../internal/errors.ts";
import type { DialOptions, Gateway, Upstream } from "../../stack/mod.ts";
import type { Visit } from "../_server/visit.ts";

/** One client's view of `upstream`, whose dials are reported, and kept within the client's limits. */
export function upstreamOf(visit: Visit, upstream: Upstream): Upstream {
  function checkDescriptors(): void {
    if (visit.mayOpenSocket) return;
    visit.onLimit("descriptors");
    throw new NetworkError("limit", "The relay has no file descriptor to spare");
  }

  /** A ping holds a socket until it is answered. */
  async function ping(hostname: string, options?: DialOptions): Promise<void> {
    checkDescriptors();
    visit.countSocket(1);
    try {
      await upstream.ping!(hostname, options);
    } finally {
      visit.countSocket(-1);
    }
  }

  const dialler = (protocol: "tcp" | "udp"): Upstream["connect"] => async (target, options) => {
    checkDescriptors();
    await visit.turn("streams", 1, options?.signal ?? new AbortController().signal);
    return await visit.dial(upstream, protocol, target, options);
  };
  return {
    ...upstream,
    connect: dialler("tcp"),
    connectUdp: upstream.connectUdp && dialler("udp"),
    ping: upstream.ping && ping,
  };
}

/** Counts each connection that leads out of `gateway` as one of the client's sockets. */
export function countSockets(gateway: Gateway, visit: Visit): void {
  const counted = new Set<number>();
  gateway.on("open", ({ id, localAddress }) => {
    if (localAddress.hostname === gateway.address) return;
    counted.add(id);
    visit.countSocket(1);
  });
  gateway.on("close", ({ id }) => counted.delete(id) && visit.countSocket(-1));
}
