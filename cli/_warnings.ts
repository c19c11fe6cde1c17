// Flags that are valid, but surely do not do what was meant. Each warning is given once.

import {
  type Entry,
  isBlock,
  isWithin,
  parseEntry,
  parseList,
} from "../internal/destination_list.ts";
import { canonicalHost } from "../internal/hosts.ts";
import { isIpv4Address } from "../ipv4/mod.ts";
import type { Address, Resolver, Upstream } from "../mod.ts";
import type { Flags } from "./_flags.ts";
import { warn } from "./_log.ts";

const DEFAULT_SUBNET = parseEntry("192.168.86.0/24")!;

export function warnOfLocalhost(flags: Flags): void {
  if (flags["host-port"]) return;
  for (const list of ["allow", "only"] as const) {
    const localhost = entriesOf(flags[list]).find(({ key }) => key === "localhost");
    if (!localhost) continue;
    const [first, last] = localhost.ports ?? [];
    const port = first && first === last ? first : "PORT";
    return warn(
      `--${list} ${localhost.text} does not lead to this host, as a guest's localhost is its own. ` +
        `Use --host-port ${port}, and have the guest connect to host.guestwire.internal:${port}`,
    );
  }
}

/** Warns of a published port that leads to an address which no guest is given. */
export function warnOfPortsOffSubnet(flags: Flags): void {
  const subnet = subnetOf(flags);
  const addresses = (flags.publish ?? []).flatMap(({ guestAddress = [] }) => guestAddress);
  const stray = entriesOf(addresses.filter(isIpv4Address)).find((it) => !isWithin(it, subnet));
  if (!stray) return;
  warn(
    `--publish leads to ${stray.text}, which is outside the guests' subnet, ${subnet.text}. ` +
      "Name an address in it, or change it with --subnet",
  );
}

/** Such an origin is taken literally, and no browser sends it. */
export function warnOfWildcardOrigins({ origin = [] }: Flags): void {
  const pattern = origin.find((text) => text !== "*" && text.includes("*"));
  if (pattern) warn(`--origin ${pattern} matches no page. List each site in full`);
}

/** Warns of an entry for addresses that a guest takes for its neighbours'. */
export function warnOfEntriesOnSubnet(flags: Flags): void {
  // The gateway asks this server itself, from outside the subnet.
  const dnsServer = flags.dns?.kind === "udp" && parseEntry(flags.dns.server.hostname)?.key;
  const onSubnet = [...entriesOf(flags.allow), ...entriesOf(flags.only)]
    .find((entry) => isWithin(entry, subnetOf(flags)) && entry.key !== dnsServer);
  if (onSubnet) warnOfSubnet(onSubnet.text, flags);
}

/** Warns when `resolver` sends a guest to an address that it will look for on its own link. */
export function warnOfAnswersOnSubnet(
  resolver: Resolver,
  upstream: Upstream,
  flags: Flags,
): Resolver {
  // One address for every name is chosen on purpose, and may well be a guest's.
  if (flags.dns?.kind === "fixed") return resolver;
  return async (question, context) => {
    const resolution = await resolver(question, context);
    for (const { type, data } of resolution?.answers ?? []) {
      const address = type === "A" && parseEntry(data);
      if (!address || !isWithin(address, subnetOf(flags))) continue;
      const isSeenByGuest = !upstream.judgeName?.(question.name).needsStandIn;
      if (isSeenByGuest) warnOfSubnet(`${question.name} (${address.text})`, flags);
    }
    return resolution;
  };
}

let hasWarnedOfSubnet = false;

function warnOfSubnet(destination: string, flags: Flags): void {
  if (hasWarnedOfSubnet) return;
  hasWarnedOfSubnet = true;
  const other = subnetOf(flags).text.startsWith("10.") ? "192.168.86.0/24" : "10.0.2.0/24";
  warn(
    `${destination} is on the gateway's own subnet, ${subnetOf(flags).text}, so a guest's ` +
      `packets for it stay on the link. Move the guests, as with --subnet ${other}`,
  );
}

/** For a gateway that gives real addresses: a guest dials those, so routes never see the name. */
export function warnOfIdleRoutes({ route = [], dns, allow = [] }: Flags, upstream: Upstream): void {
  const allowed = parseList("allow", dns?.kind === "system" ? allow : []);
  const patterns = route.flatMap(({ matches }) => matches).flatMap(({ hostname = [] }) => hostname);
  const idle = entriesOf(patterns).filter((entry) => {
    if (isBlock(entry)) return false;
    // The lists make some names keep their stand-ins under any resolver.
    const name = entry.key.replace("*", "any");
    const { needsStandIn, refusedBy } = upstream.judgeName?.(name) ?? {};
    return !needsStandIn && !refusedBy && !allowed.has(name);
  });
  if (idle.length === 0) return;
  warn(
    `The --route for ${idle.map(({ text }) => text).join(", ")} will not be taken: with this ` +
      "--dns, guests connect to real addresses, which carry no name. Use --dns stand-in",
  );
}

/** Warns, once for each entry, when what `--only` names is refused for not being public. */
export function warnOfPrivateEntries(upstream: Upstream, { only }: Flags): Upstream {
  if (!only?.length) return upstream;
  const listed = parseList("only", only);
  const warned = new Set<Entry>();

  function warnOf({ hostname, port }: Address): void {
    const entry = listed.find(canonicalHost(hostname)!, port);
    // A wide block, such as 0.0.0.0/0, may be meant to leave its private part shut.
    if (!entry || entry.text.includes("/") || warned.has(entry)) return;
    warned.add(entry);
    warn(
      `${hostname} is in --only, but was refused because its address is not public. ` +
        `To permit it, add --allow ${entry.text}`,
    );
  }

  const watch = (dial: Upstream["connect"]): Upstream["connect"] => (target, options) =>
    dial(target, {
      ...options,
      onRefusal(destination, rule) {
        options?.onRefusal?.(destination, rule);
        if (rule === "not public") warnOf(destination);
      },
    });
  const { connect, connectUdp } = upstream;
  return { ...upstream, connect: watch(connect), connectUdp: connectUdp && watch(connectUdp) };
}

function subnetOf({ subnet }: Flags): Entry {
  return subnet?.block ?? DEFAULT_SUBNET;
}

function entriesOf(texts: readonly string[] = []): Entry[] {
  return texts.map((text) => parseEntry(text)!);
}
