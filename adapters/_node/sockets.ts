// Chooses the TCP sockets that serve best on this runtime.

import { hasLibc } from "../_linux/libc.ts";
import * as loop from "../_linux/tcp_socket.ts";
import type { HostSockets } from "../_sockets/types.ts";
import { isOldDeno } from "./deno_handles.ts";
import * as oldDeno from "./old_deno_socket.ts";
import * as node from "./tcp_socket.ts";
import { checkRoute, openUdp } from "./udp_socket.ts";

export const { listenTcp } = isOldDeno ? oldDeno : node;

/** The sockets to use where no epoll loop was asked for. */
export function runtimeSockets(): HostSockets {
  if (!isOldDeno) return { connectTcp: node.connectTcp, checkRoute, openUdp };
  // Only libc's sockets can send a reset there, but they must not get round a permission.
  const { connectTcp } = oldDeno.mayReachAnyHost() && hasLibc() ? loop : oldDeno;
  return { connectTcp, checkRoute, openUdp };
}
