// Whose lease gives way when a link is at its limit, or the pool is empty.

import type { NetworkInterface } from "../network/_network_interface.ts";
import { isBound, LEASE_SECONDS, type LeaseRecord, type LeaseTable } from "./_lease_table.ts";

const OFFER_MS = 60_000;
/** A client that was heard within this time is live. */
const LIVE_MS = 60_000;

/** Leases give way in this order. */
const Rank = { Lapsed: 0, Offered: 1, Unused: 2, Idle: 3, Live: 4, Vacant: 5 } as const;

function rankOf(lease: LeaseRecord): number {
  if (!lease.link) return Rank.Vacant;
  const ageMs = lease.link.clock.now() - lease.since;
  if (lease.state === "offered") return ageMs < OFFER_MS ? Rank.Offered : Rank.Lapsed;
  if (!isBound(lease) || ageMs >= LEASE_SECONDS * 1000) return Rank.Lapsed;
  if (lease.state === "granted") return Rank.Unused;
  return ageMs < LIVE_MS ? Rank.Live : Rank.Idle;
}

/** The link's own leases that it can do without, the first to go first. */
export function sparesOf(link: NetworkInterface, table: LeaseTable): LeaseRecord[] {
  return inEvictionOrder(
    [...table.ofLink(link)].filter((lease) => rankOf(lease) < Rank.Live),
    table,
  );
}

/** The leases that `asker` may take from other links, the first to go first. */
export function evictableBy(asker: NetworkInterface, table: LeaseTable): LeaseRecord[] {
  const askerHolds = table.ofLink(asker).size;
  const mayTake = (lease: LeaseRecord) => {
    const rank = rankOf(lease);
    const isNeighbor = lease.segment === asker.segment;
    // A guest that has an address must not get that of an isolated one, which is only restarting.
    const isAbandoned = rank === Rank.Lapsed || rank === Rank.Vacant;
    if (isAbandoned && (isNeighbor || askerHolds === 0)) return true;
    // Two machines of one segment would use the address.
    if (isNeighbor && lease.state === "used") return false;
    return lease.link !== undefined && table.ofLink(lease.link).size > askerHolds + 1;
  };
  return inEvictionOrder(table.all().filter(mayTake), table);
}

/** By rank, then from the link that holds most. The sort is stable, so the oldest comes first. */
function inEvictionOrder(leases: LeaseRecord[], table: LeaseTable): LeaseRecord[] {
  const holds = ({ link }: LeaseRecord) => table.ofLink(link).size;
  return leases.sort((a, b) => rankOf(a) - rankOf(b) || holds(b) - holds(a));
}
