import { descriptorLimit, DESCRIPTORS_PER_SOCKET } from "../_node/descriptors.ts";
import { DEFAULT_MAX_CLIENTS } from "../_server/options.ts";

/** How a server divides the process's file descriptors. */
export interface DescriptorPlan {
  maxClients: number;
  /** Connections beyond `maxClients`, so that a full server can still say that it is. */
  spareConnections: number;
  /** Sockets to targets, for all clients together. */
  sockets: number;
}

/** For the runtime itself, lookups and log files. */
const RESERVED_DESCRIPTORS = 48;
const MAX_SPARE_CONNECTIONS = 1024;

/** Divides `limit` descriptors. A `maxClients` that the user chose stands, even if it does not fit. */
export function planDescriptors(maxClients?: number, limit = descriptorLimit()): DescriptorPlan {
  const usable = Math.max(limit - RESERVED_DESCRIPTORS, 16);
  const quarter = Math.floor(usable / 4);
  const spareConnections = Math.min(MAX_SPARE_CONNECTIONS, Math.ceil(usable / 8));
  maxClients ??= Math.min(DEFAULT_MAX_CLIENTS, quarter);
  const rest = usable - spareConnections - Math.min(maxClients, 2 * quarter);
  const sockets = limit < Infinity ? Math.floor(rest / DESCRIPTORS_PER_SOCKET) : Infinity;
  return { maxClients, spareConnections, sockets };
}
