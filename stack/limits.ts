import { checkRange } from "../internal/checks.ts";

/** Bounds on what peers can make a stack hold. Each applies to one link, unless it says otherwise. */
export interface Limits {
  /** Bytes for all that peers make the stack hold, on all links together; 256 MiB by default. */
  maxMemorySize: number;
  /** TCP connections; 16,384 by default. As many again may be in TIME-WAIT. */
  maxConnections: number;
  /** Incoming TCP connections that have not finished their handshake; 2,048 by default. */
  maxHalfOpenConnections: number;
  /** Connections or datagrams that wait for the reader of one listener or socket; 512 by default. */
  maxBacklog: number;
  /** UDP flows; 1,024 by default. */
  maxUdpFlows: number;
  /** How long a guest's silent UDP flow is kept; 3 minutes by default, as RFC 4787 asks for 2. */
  udpIdleMs: number;
  /** How long an upstream may take to open; 30 s by default. */
  connectTimeoutMs: number;
  /** Remembered addresses of neighbours, and of stations behind the link; 256 each by default. */
  maxArpEntries: number;
  /** DHCP leases; 64 by default. */
  maxLeases: number;
  /** Names with a stand-in address, on all links together; 16,384 by default. */
  maxNames: number;
  /** DNS queries over UDP that wait for the resolver; 256 by default. */
  maxDnsQueries: number;
  /** Packets whose fragments are still arriving; 64 by default. */
  maxFragmentedPackets: number;
  /** Bytes of frames that wait for a full link; 2 MiB by default. TCP waits without queueing. */
  maxLinkQueueSize: number;
}

const DEFAULT_LIMITS: Limits = {
  maxMemorySize: 256 << 20,
  maxConnections: 16_384,
  maxHalfOpenConnections: 2048,
  maxBacklog: 512,
  maxUdpFlows: 1024,
  udpIdleMs: 180_000,
  connectTimeoutMs: 30_000,
  maxArpEntries: 256,
  maxLeases: 64,
  maxNames: 16_384,
  maxDnsQueries: 256,
  maxFragmentedPackets: 64,
  maxLinkQueueSize: 2 << 20,
};

/** Fills in the defaults, and throws on a limit that is misspelt or makes no sense. */
export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(limits, name)) throw new TypeError(`There is no limit named ${name}`);
    if (value === undefined) continue;
    limits[name as keyof Limits] = checkRange(name, value, 1, Number.MAX_SAFE_INTEGER);
  }
  return limits;
}
