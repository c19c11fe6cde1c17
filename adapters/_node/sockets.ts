import type { HostSockets } from "../_sockets/types.ts";
import { connectTcp } from "./tcp_socket.ts";
import { openUdp } from "./udp_socket.ts";

/** The sockets of node:net and node:dgram, which every runtime has. */
export const nodeSockets: HostSockets = { connectTcp, openUdp };
