import { systemClock } from "../../internal/clock.ts";
import {
  checkMethods,
  checkOptions,
  checkRange,
  checkType,
  type OptionTypes,
} from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import type { Address, Clock, Stack, Target } from "../../stack/mod.ts";
import { descriptorLimit } from "../_node/descriptors.ts";
import { checkRuntime } from "../_node/runtime.ts";
import { systemCode } from "../_sockets/errors.ts";
import { publishTcp } from "./_published_tcp.ts";
import { publishUdp } from "./_published_udp.ts";

/** Options of {@linkcode publishPort}. */
export interface PublishOptions {
  /** `"tcp"` by default. */
  protocol?: "tcp" | "udp";
  /** The host's address to listen on. By default 127.0.0.1, or ::1 on a host without IPv4. */
  hostname?: string;
  /** The host's port; 0 picks a free one. */
  port: number;
  /** Where each connection goes: a port, and a guest's address if it is not the newest guest. */
  target: Target;
  /**
   * How many connections may be open. By default 1024, or for TCP a quarter of the process's file
   * descriptors if that is less. A new UDP client evicts the one that has been idle longest.
   */
  maxConnections?: number;
  /** How long a UDP client's flow lasts with no datagram either way. 60 seconds by default. */
  idleTimeoutMs?: number;
  /** Told when a connection cannot be accepted or passed on. A TCP client gets a reset. */
  onError?: (error: unknown) => void;
  /** The source of timers. */
  clock?: Clock;
}

/** A host port that leads into a guest. */
export interface PublishedPort {
  /** Where it listens. */
  readonly localAddress: Address;
  /** Stops listening, and resets its connections. */
  close(): void;
}

/** The options once checked. Their `onError` never throws. */
export type PublishSettings = Required<Omit<PublishOptions, "protocol" | "target">>;

const OPTION_TYPES: OptionTypes<PublishOptions> = {
  protocol: "any",
  hostname: "string",
  port: "any",
  target: "any",
  maxConnections: "any",
  idleTimeoutMs: "any",
  onError: "function",
  clock: "any",
};

/**
 * Listens on a port of the host, and passes each TCP connection, or each UDP client's datagrams,
 * on through `gateway`.
 */
export async function publishPort(
  gateway: Pick<Stack, "connect"> & Partial<Pick<Stack, "connectUdp">>,
  options: PublishOptions,
): Promise<PublishedPort> {
  checkRuntime();
  const { protocol = "tcp", hostname, port, target, onError } = checkOptions(options, OPTION_TYPES);
  // A crowd of clients must leave descriptors for the guests' own connections.
  const affordable = protocol === "tcp" ? Math.ceil(descriptorLimit() / 4) : Infinity;
  const { maxConnections = Math.min(1024, affordable) } = options;
  const { idleTimeoutMs = 60_000, clock = systemClock } = options;
  if (protocol !== "tcp" && protocol !== "udp") {
    throw new TypeError(`protocol must be "tcp" or "udp": got ${protocol}`);
  }
  const method = protocol === "tcp" ? "connect" : "connectUdp";
  if (typeof gateway?.[method] !== "function") throw new TypeError(`gateway must have ${method}`);
  checkType(target?.hostname ?? "", "target.hostname", "string");
  checkRange("target.port", target?.port, 1, 0xffff);
  const settings = {
    port,
    clock: checkMethods(clock, "clock", "schedule"),
    maxConnections: checkRange("maxConnections", maxConnections, 1, Infinity),
    idleTimeoutMs: checkRange("idleTimeoutMs", idleTimeoutMs, 1, Infinity),
    onError: (error: unknown) => void Promise.resolve(error).then(onError).catch(ignore),
  };
  const listenAt = (hostname: string) =>
    protocol === "tcp"
      ? publishTcp(() => gateway.connect(target), { ...settings, hostname })
      : publishUdp(() => gateway.connectUdp!(target), { ...settings, hostname });
  try {
    return await listenAt(hostname ?? "127.0.0.1");
  } catch (error) {
    // Deno says EINVAL.
    const isAbsent = ["EADDRNOTAVAIL", "EINVAL"].includes(systemCode((error as Error).cause));
    if (hostname || !isAbsent) throw error;
    return await listenAt("::1");
  }
}
