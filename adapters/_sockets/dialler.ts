import { checkRange } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Upstream } from "../../stack/mod.ts";
import { type OpenSockets, socketError } from "./errors.ts";
import { toStreams } from "./tcp_streams.ts";
import type { HostSockets } from "./types.ts";
import { UdpFlow } from "./udp_flow.ts";
import { UdpPorts } from "./udp_ports.ts";

/** An upstream for IP addresses, with no policy. */
export type Dialler = Required<Pick<Upstream, "connect" | "connectUdp" | "close">>;

/** Dials with `sockets`. */
export function diallerOn(sockets: HostSockets, maxDatagramQueueSize = 256 * 1024): Dialler {
  checkRange("maxDatagramQueueSize", maxDatagramQueueSize, 1, Infinity);
  const open: OpenSockets = new Set();
  const ports = new UdpPorts(sockets);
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
        return { readable: flow.readable, writable: flow.writable };
      } catch (error) {
        options.signal?.throwIfAborted();
        throw socketError(error, target);
      }
    },
    close() {
      const reason = new NetworkError("closed", "The upstream is closed");
      for (const end of open) end(reason);
    },
  };
}
