import { isMulticastMac, parseMacAddress } from "../ethernet/mod.ts";
import {
  checkClock,
  checkOptions,
  checkRange,
  checkType,
  type OptionTypes,
  parseField,
} from "../internal/checks.ts";
import { type Clock, systemClock } from "../internal/clock.ts";
import { firstOf, LruTable } from "../internal/lru_table.ts";
import { Account } from "../internal/memory.ts";
import type { Address } from "../internal/streams.ts";
import {
  createInitialSequence,
  type IpAddress,
  TcpConnection,
  type TcpSettings,
  type TcpTuple,
} from "../tcp/mod.ts";
import { Monitor } from "./_monitor.ts";
import { Teardown } from "./_teardown.ts";
import type { ConnectionInfo } from "./events.ts";
import { type Limits, resolveLimits } from "./limits.ts";
import type { StackOptions, TcpTuning } from "./stack.ts";

/** What all the parts of one host or gateway share. */
export interface Context {
  readonly clock: Clock;
  readonly mac: number;
  readonly mtu: number;
  readonly limits: Limits;
  readonly tcp: Partial<TcpSettings> & Pick<TcpSettings, "keepAliveMs">;
  readonly monitor: Monitor;
  readonly teardown: Teardown;
  /** The whole memory budget. Only leftovers are charged to it directly, and it evicts them. */
  readonly budget: Account;
  /** What the links share. It is as large as the budget, so leftovers take nothing from them. */
  readonly memory: Account;
  /** The leftovers of each link that has any, gone or not, by the account that pays for them. */
  readonly leftovers: Map<Account, Set<Leftover>>;
  /** The connections in TIME-WAIT, each with a function that ends it. */
  readonly timeWait: LruTable<object, () => void>;
  initialSequence(tuple: TcpTuple<IpAddress>, now: number): number;
  /** How users and upstreams see an address and port. */
  describe(address: IpAddress, port: number): Address;
}

/** A connection whose last bytes no one may ever take. It is kept until its memory is needed. */
export interface Leftover {
  readonly info: ConnectionInfo;
  evict(): void;
  abandon(error: Error): void;
}

/** What an idle connection is charged: its objects, with its socket's or its upstream's. */
export const CONNECTION_OVERHEAD = 16 * 1024;
/** With ten probes a minute apart, a guest may be silent for 14 minutes. */
const KEEP_ALIVE_MS = 4 * 60_000;

export const STACK_OPTION_TYPES: OptionTypes<StackOptions> = {
  mac: "string",
  netmask: "string",
  mtu: "any",
  limits: "object",
  tcp: "object",
  clock: "any",
  ipv6: "any",
};

const TUNING_TYPES: OptionTypes<TcpTuning> = {
  initialSequence: "any",
  maxSendBufferSize: "any",
  maxReceiveBufferSize: "any",
  maxOutOfOrderSegments: "any",
  maxRetries: "any",
  keepAliveMs: "any",
  timeWaitMs: "any",
};

/** Checks the options that hosts and gateways share, and fills in their defaults. */
export function createContext(
  options: StackOptions & { mac: string },
  nameOf: (address: IpAddress) => string,
): Context {
  const clock = checkClock(options.clock ?? systemClock);
  const mac = parseField(options.mac, "mac", parseMacAddress);
  if (isMulticastMac(mac)) throw new RangeError(`mac must not be a group's: got ${options.mac}`);
  if (options.ipv6 !== undefined && !("forGateway" in Object(options.ipv6))) {
    throw new TypeError("ipv6 must be made by ipv6Support()");
  }
  const limits = resolveLimits(options.limits ?? {});
  const { initialSequence = createInitialSequence(), ...tuning } = checkOptions(
    options.tcp ?? {},
    TUNING_TYPES,
  );
  const tcp = { ...tuning, keepAliveMs: tuning.keepAliveMs ?? KEEP_ALIVE_MS };
  new TcpConnection({ ...tcp, localPort: 0 }); // so that bad tuning throws now
  const teardown = new Teardown();
  const monitor = new Monitor(clock, teardown);
  const leftovers = new Map<Account, Set<Leftover>>();
  const budget = new Account({
    limit: limits.maxMemorySize,
    evict: () => evictOldest(largestOf(leftovers)),
    onLimit: () => monitor.reportLimit("maxMemorySize"),
  });
  return {
    clock,
    mac,
    mtu: checkRange("mtu", options.mtu ?? 1500, 576, 65_520),
    limits,
    tcp,
    monitor,
    teardown,
    budget,
    memory: budget.open({ limit: limits.maxMemorySize }),
    leftovers,
    // TIME-WAIT is not charged, so it is held to as many connections as could be open.
    timeWait: new LruTable({
      capacity: Math.min(limits.maxConnections, limits.maxMemorySize / CONNECTION_OVERHEAD),
      onEvict: (end) => end(),
    }),
    initialSequence: checkType(initialSequence, "tcp.initialSequence", "function"),
    describe: (address, port) => ({ hostname: nameOf(address), port }),
  };
}

/** The link that left the most gives way, so it cannot push out the few last bytes of another. */
function largestOf(leftovers: Context["leftovers"]): Set<Leftover> | undefined {
  let largest: Account | undefined;
  for (const account of leftovers.keys()) {
    if (!largest || account.used > largest.used) largest = account;
  }
  return largest && leftovers.get(largest);
}

/** Evicts the first of `candidates`. Returns false if there is none. */
export function evictOldest(candidates: Iterable<{ evict(): void }> | undefined): boolean {
  const oldest = firstOf(candidates);
  oldest?.evict();
  return oldest !== undefined;
}
