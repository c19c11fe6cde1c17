import { type DnsQuestion, type DnsRecord, DnsResponseCode } from "../../dns/mod.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { ignore } from "../../internal/errors.ts";
import { checkList, checkMethods, checkOptions } from "../../internal/checks.ts";
import { isHostName } from "../../internal/names.ts";
import type { Address } from "../../internal/streams.ts";
import { type Resolution, type Resolver, upstreamResolver } from "../../stack/mod.ts";
import { DnsServers, isConclusive } from "../_lookup/dns_servers.ts";
import { systemLookup } from "../_lookup/system_lookup.ts";
import type { Lookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import { systemCode } from "../_sockets/errors.ts";
import {
  addressesIn,
  addressesOf,
  byOtherFamily,
  hasRoute,
  needsOtherFamily,
  otherFamily,
} from "./_families.ts";

/** Options of {@linkcode systemResolver}. */
export interface SystemResolverOptions {
  /**
   * The upstream's allow list. The names in it, and names for a loopback address in it, get
   * stand-in addresses, so that the upstream is told the name.
   */
  allow?: readonly string[];
  /** Finds addresses in place of the system. An unknown name is an error with code `ENOTFOUND`. */
  lookup?: Lookup;
  /** The DNS servers to ask, in place of the system's. */
  servers?: readonly Address[];
  /** The source of timers. */
  clock?: Clock;
}

/** In seconds. The system's lookup does not tell the real one. */
const ADDRESS_TTL = 60;
/** The lookup waits five seconds for a dead server, as long as a guest does. After this, we ask too. */
const SLOW_LOOKUP_MS = 1000;
/** How long one source may hold up an answer that the other has given, to add its details. */
const DETAILS_MS = 300;
/** The `lookup` option cannot be cancelled, so a guest that gives up must not pile its calls up. */
const MAX_LOOKUPS = 256;
/** Addresses that mean something else in the guest: its own loopback, and the gateway's stand-ins. */
const HOST_ONLY = /^(127\.|198\.1[89]\.|::1$)/;

/**
 * Resolves as the host does. Addresses come from its lookup, which reads its hosts file. Aliases
 * and every other record come from its DNS servers.
 */
export function systemResolver(options: SystemResolverOptions = {}): Resolver {
  checkOptions(options, { allow: "any", lookup: "function", servers: "any", clock: "any" });
  const lookup = options.lookup ?? systemLookup;
  const clock = checkMethods(options.clock ?? systemClock, "clock", "schedule");
  // Making a server's resolver checks its address, now rather than at the first question.
  for (const server of checkList(options.servers ?? [], "servers")) upstreamResolver(server);
  const policy = new DestinationPolicy({ allow: options.allow });
  const servers = new DnsServers(options.servers, clock);
  /** The system's servers know nothing of what another lookup finds. */
  const serversAgree = !options.lookup || options.servers !== undefined;
  const lookups = new Map<string, Promise<string[] | undefined>>();

  /** The addresses of `name`, or `undefined` if the lookup knows no such name. */
  function lookUp(name: string): Promise<string[] | undefined> {
    let found = lookups.get(name);
    if (found) return found;
    const isFull = options.lookup && lookups.size >= MAX_LOOKUPS;
    if (isFull) return Promise.reject(new Error("Too many lookups wait"));
    found = Promise.resolve(name).then(lookup).catch((error) => {
      if (systemCode(error) === "ENODATA") return [];
      if (systemCode(error) !== "ENOTFOUND") throw error;
      return undefined;
    }).finally(() => lookups.delete(name));
    lookups.set(name, found);
    return found;
  }

  /** What `task` gives in `timeoutMs`, or `undefined` if it fails or is late. */
  function within<T>(
    timeoutMs: number,
    signal: AbortSignal,
    task: (signal: AbortSignal) => Promise<T>,
  ) {
    return withDeadline({ subject: "DNS", timeoutMs, clock, signal }, task).catch(() => undefined);
  }

  async function fromLookup(question: DnsQuestion, signal: AbortSignal) {
    const { name, type } = question;
    const found = await lookUp(name);
    const hostOnly = found?.filter((address) => HOST_ONLY.test(address)) ?? [];
    const isLocalhost = /(^|\.)localhost$/.test(name);
    if (!isLocalhost && hostOnly.some((address) => policy.allows(address))) return;
    if (found && !isLocalhost && await needsOtherFamily(type, found)) return byOtherFamily(type);

    const askServers = (signal: AbortSignal) => servers.ask(question, signal);
    const needsDetails = serversAgree && hostOnly.length === 0;
    const details = needsDetails
      ? await within(found ? DETAILS_MS : SLOW_LOOKUP_MS, signal, askServers)
      : undefined;
    if (found) return withAliases(question, addressesOf(type, found), details?.answers);
    // The lookup does not tell a name that has no address from one that does not exist.
    if (details && isConclusive(details) && addressesIn(details, type).length === 0) return details;
    return { responseCode: DnsResponseCode.NoSuchName, answers: [] };
  }

  async function askOtherFamily({ name, type }: DnsQuestion, signal: AbortSignal) {
    const other = otherFamily(type);
    const ask = (signal: AbortSignal) => servers.ask({ name, type: other }, signal);
    return addressesIn(await within(DETAILS_MS, signal, ask) ?? { answers: [] }, other);
  }

  function findAddresses(question: DnsQuestion, signal: AbortSignal) {
    const looked = fromLookup(question, signal);
    if (!serversAgree) return looked;
    return new Promise<Resolution | undefined>((resolve, reject) => {
      const overtake = () =>
        servers.ask(question, signal).then(async (answer) => {
          // Only addresses will do: the lookup may yet find the name by the host's search list.
          const addresses = addressesIn(answer, question.type);
          if (addresses.length === 0) return;
          const others = await hasRoute(addresses) ? [] : await askOtherFamily(question, signal);
          resolve(await hasRoute(others) ? byOtherFamily(question.type) : answer);
        }, ignore);
      const cancelTimer = clock.schedule(SLOW_LOOKUP_MS, overtake);
      looked.finally(cancelTimer).then(resolve, (error) => overtake().then(() => reject(error)));
    });
  }

  async function findRecords(question: DnsQuestion, signal: AbortSignal): Promise<Resolution> {
    const resolution = await servers.ask(question, signal);
    const { name } = question;
    if (resolution.responseCode !== DnsResponseCode.NoSuchName || !isHostName(name)) {
      return resolution;
    }
    // RFC 8020 §2: NXDOMAIN would also deny the address that the hosts file gives.
    return await within(DETAILS_MS, signal, () => lookUp(name)) ? { answers: [] } : resolution;
  }

  return (question, { signal }) => {
    const { name, type } = question;
    if ((type !== "A" && type !== "AAAA") || !isHostName(name)) {
      return findRecords(question, signal);
    }
    return policy.allows(name) ? undefined : findAddresses(question, signal);
  };
}

/** The lookup's `addresses`, behind the aliases and with the life that DNS gives, if it agrees. */
function withAliases(
  { name, type }: DnsQuestion,
  addresses: string[],
  records: DnsRecord[] = [],
): Resolution {
  const agreed = records.find((record) =>
    record.type === type && addresses.includes(record.data as string)
  );
  const aliases = agreed ? records.filter(({ type }) => type === "CNAME") : [];
  const owner = { name: agreed?.name ?? name, ttl: agreed?.ttl ?? ADDRESS_TTL };
  const own = addresses.map((data) => ({ ...owner, type: type as "A" | "AAAA", data }));
  return { answers: [...aliases, ...own] };
}
