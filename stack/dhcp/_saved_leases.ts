// Leases as they stand in a gateway's saved state.

import { formatMacAddress, parseMacAddress } from "../../ethernet/mod.ts";
import { formatIpv4Address, parseIpv4Address } from "../../ipv4/mod.ts";
import type { GatewayState } from "../gateway/types.ts";
import type { ClientName } from "./_lease_table.ts";

export type SavedLeases = Pick<GatewayState, "leases" | "clientIds">;
type Holding = ClientName & { address: number };

export function formatLeases(leases: Holding[]): SavedLeases {
  const saved: SavedLeases = { leases: [] };
  for (const { mac, id, address } of leases) {
    const text = formatIpv4Address(address);
    saved.leases.push([formatMacAddress(mac), text]);
    if (id) (saved.clientIds ??= []).push([id, text]);
  }
  return saved;
}

/** Throws a `TypeError` if anything is damaged. */
export function parseLeases(
  { leases, clientIds = [] }: SavedLeases,
  isLeasable: (address: number) => boolean,
): Holding[] {
  const byAddress = new Map<string, Holding>();
  for (const [mac, text] of pairsOf(leases, "leases")) {
    const address = parseIpv4Address(text);
    if (byAddress.has(text) || !isLeasable(address)) {
      throw new TypeError(`Cannot restore the lease of ${text}: repeated, or not in this subnet`);
    }
    byAddress.set(text, { mac: parseMacAddress(mac), id: undefined, address });
  }
  for (const [id, text] of pairsOf(clientIds, "clientIds")) {
    const lease = byAddress.get(text);
    if (!lease || lease.id || !/^([\da-f]{2})+$/.test(id)) {
      throw new TypeError("Cannot restore clientIds: one is damaged, or has no lease");
    }
    byAddress.set(text, { ...lease, id });
  }
  return [...byAddress.values()];
}

function pairsOf(list: unknown, name: string): [string, string][] {
  if (!Array.isArray(list)) throw new TypeError(`Cannot restore ${name}: not a list`);
  return Array.from(list, (entry: unknown, index) => {
    const [first, second]: unknown[] = Array.isArray(entry) ? entry : [];
    if (typeof first === "string" && typeof second === "string") return [first, second];
    throw new TypeError(`Cannot restore ${name}: entry ${index} is damaged`);
  });
}
