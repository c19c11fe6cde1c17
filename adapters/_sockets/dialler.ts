import { checkRange } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { Upstream } from "../../stack/mod.ts";
import { type OpenSockets, socketError } from "./errors.ts";
import { toStreams } from "./tcp_streams.ts";
import type { HostSockets } from "./types.ts";
import { UdpFlow } from "./udp_flow.ts";
import { UdpPorts } from "./udp_ports.ts";

/** An upstream for IP addresses, with no policy. */
export type Dialler = Required<Pick<Upstream, "connect" | "connectUdp" | "ping" | "close">>;

/** How many pings may wait for their reply. Each holds a socket. */
const MAX_PINGS = 256;

/** Dials with `sockets`. */
export function diallerOn(sockets: HostSockets, maxDatagramQueueSize = 256 * 1024): Dialler {
  checkRange("maxDatagramQueueSize", maxDatagramQueueSize, 1, Infinity);
  const open: OpenSockets = new Set();
  const ports = new UdpPorts(sockets);
  const pings = new LruTable<object, AbortController>({
    capacity: MAX_PINGS,
    onEvict: (waiting) => waiting.abort(new NetworkError("limit", "Too many pings wait")),
  });
  return {
    async connect(target, { signal } = {}) {
      try {
        return toStreams(await sockets.connectTcp(target, signal), target, open);
      } catch (error) {
        signal?.throwIfAborted();
        throw socketError(error, target);
      }
    },
    async connectUdp(target, options = {}) {
      try {
        await sockets.checkRoute(target);
        options.signal?.throwIfAborted();
        const flow = new UdpFlow(target, ports, open, { ...options, maxDatagramQueueSize });
        return flow.controller.stream;
      } catch (error) {
        options.signal?.throwIfAborted();
        throw socketError(error, target);
      }
    },
    async ping(hostname, { signal } = {}) {
      signal?.throwIfAborted();
      const waiting = new AbortController();
      const giveUp = () => waiting.abort(signal?.reason);
      signal?.addEventListener("abort", giveUp);
      pings.put(waiting, waiting);
      try {
        await sockets.ping?.(hostname, waiting.signal);
      } catch (error) {
        waiting.signal.throwIfAborted();
        throw socketError(error, { hostname });
      } finally {
        pings.delete(waiting);
        signal?.removeEventListener("abort", giveUp);
      }
    },
    close() {
      const reason = new NetworkError("closed", "The upstream is closed");
      for (const end of open) end(reason);
      for (const waiting of pings.values()) waiting.abort(reason);
    },
  };
}
