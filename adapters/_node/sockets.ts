// Chooses the sockets that serve best on this runtime.

import { hasLibc } from "../_linux/libc.ts";
import { ping } from "../_linux/ping.ts";
import * as loop from "../_linux/tcp_socket.ts";
import { checkRoute as checkLinuxRoute } from "../_linux/udp_socket.ts";
import type { HostSockets } from "../_sockets/types.ts";
import { isOldDeno } from "./deno_handles.ts";
import * as oldDeno from "./old_deno_socket.ts";
import * as node from "./tcp_socket.ts";
import { mayReachAnyHost } from "./permission.ts";
import { checkRoute, openUdp } from "./udp_socket.ts";

export const { listenTcp } = isOldDeno ? oldDeno : node;

/** The sockets to use where no epoll loop was asked for. */
export function runtimeSockets(): HostSockets {
  // libc's sockets must not get round a permission.
  const mayUseLibc = () => mayReachAnyHost() && hasLibc();
  // Before Deno 2.8, only they can send a reset.
  const { connectTcp } = !isOldDeno ? node : mayUseLibc() ? loop : oldDeno;
  return {
    connectTcp,
    // Deno's own check finds less, but only that one takes an address with a zone.
    checkRoute: (target) =>
      mayUseLibc() && !target.hostname.includes("%") ? checkLinuxRoute(target) : checkRoute(target),
    openUdp,
    ping: (address, signal) => mayUseLibc() ? ping(address, signal) : Promise.resolve(),
  };
}
