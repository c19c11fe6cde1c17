import dns from "node:dns/promises";
import { systemClock } from "../../internal/clock.ts";
import { deno } from "../../internal/deno.ts";
import { plainName } from "../../internal/names.ts";
import { mayRead } from "../_node/permission.ts";
import { type Lookup, lookUpWith, shareSystemLookup } from "../_policy/lookup.ts";
import { systemCode } from "../_sockets/errors.ts";
import { DnsServers, isConclusive } from "./dns_servers.ts";
import { HOSTS, hostsTable, RESOLV_CONF, resolverConfig } from "./host_files.ts";
import { queuedLookup } from "./lookup_queue.ts";

/** Half of those that can look names up: Deno has 32, and Node 2. The rest are for `fetch`. */
const MAX_THREADS = deno ? 16 : 1;

let servers: DnsServers | undefined;

/** Looks a name up as the host's own programs do. Once this is loaded, `fetchUpstream` uses it too. */
export const systemLookup: Lookup = shareSystemLookup(queuedLookup({
  lookup: askSystem,
  maxThreads: MAX_THREADS,
  fallback: askHostsAndDns,
  clock: systemClock,
}));

async function askSystem(name: string): Promise<string[]> {
  try {
    return await lookUpWith(dns, name);
  } catch (cause) {
    // Deno reports its own refusal as the system's, and does not say what is missing.
    if (!deno || systemCode(cause) !== "EPERM") throw cause;
    throw new Error(`Looking up ${name} needs --allow-net`, { cause });
  }
}

/** What the system's lookup does on most hosts: the hosts file, then DNS with the search list. */
async function askHostsAndDns(name: string, signal: AbortSignal): Promise<string[]> {
  if (!mayRead(HOSTS) || !mayRead(RESOLV_CONF)) throw new Error("The host's files cannot be read");
  const plain = plainName(name);
  const listed = hostsTable().get(plain);
  if (listed) return listed;
  const searchList = name.endsWith(".") ? [] : resolverConfig().searchList;
  const searched = searchList.map((domain) => `${plain}.${domain}`);
  for (const candidate of plain.includes(".") ? [plain, ...searched] : [...searched, plain]) {
    const addresses = await askDns(candidate, signal);
    if (addresses.length > 0) return addresses;
  }
  throw Object.assign(new Error(`No address is known for ${name}`), { code: "ENOTFOUND" });
}

/** Gives no addresses only if the servers say that there are none. */
async function askDns(name: string, signal: AbortSignal): Promise<string[]> {
  const asked = servers ??= new DnsServers(undefined, systemClock);
  const outcomes = await Promise.allSettled((["A", "AAAA"] as const).map(async (type) => {
    const resolution = await asked.ask({ name, type }, signal);
    if (!isConclusive(resolution)) throw new Error("The DNS servers failed");
    return resolution.answers.flatMap((record) => record.type === type ? [record.data] : []);
  }));
  const addresses = outcomes.flatMap((outcome) => "value" in outcome ? outcome.value : []);
  const failure = outcomes.find((outcome) => "reason" in outcome);
  if (failure && addresses.length === 0) throw failure.reason;
  return addresses;
}
