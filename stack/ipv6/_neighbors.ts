import type { Account } from "../../internal/memory.ts";
import {
  formatIpv6Address,
  Icmpv6Type,
  type Ipv6Address,
  parseIpv6Address,
  solicitedNodeAddress,
} from "../../ipv6/mod.ts";
import type { Neighbor } from "../events.ts";
import { NeighborCache } from "../network/_neighbor_cache.ts";
import type { NetworkInterface } from "../network/_network_interface.ts";
import type { Ipv6Node } from "./_layer.ts";
import { type Ipv6Sender, toGroup } from "./_sender.ts";

/** Roughly what the runtime spends on a neighbour, here and among a gateway's guests. */
const ENTRY_SIZE = 512;
/** So many are free, so that a guest can be reached even when its memory is used up. */
const PREPAID_ENTRIES = 16;

/** The MAC addresses of one link's IPv6 neighbours (RFC 4861 §7.2). */
export class Ipv6Neighbors {
  /** By text, as V8 hashes only a `bigint`'s low bits, and a guest could make them all collide. */
  readonly #cache: NeighborCache<string>;
  readonly #memory: Account;

  constructor(nic: NetworkInterface, sender: Ipv6Sender, node: Ipv6Node) {
    const { context, queue, memory } = nic;
    this.#memory = memory.open({ share: 1 / 2 });
    this.#cache = new NeighborCache(context, queue, {
      format: (text) => text,
      solicit(text) {
        const target = parseIpv6Address(text);
        sender.sendDiscovery(toGroup(node.sourceFor(target), solicitedNodeAddress(target)), {
          type: Icmpv6Type.NeighborSolicitation,
          target,
          options: { sourceMac: context.mac },
        });
      },
      learned: (text, isNew) => node.learned?.(text, this.#cache.macOf(text)!, isNew),
      forgot: (text) => node.forgot?.(text),
    });
  }

  list(): Neighbor[] {
    return this.#cache.neighbors();
  }

  macOf(address: Ipv6Address): number | undefined {
    return this.#cache.macOf(formatIpv6Address(address));
  }

  /** The MAC address of `address`, asking for it if need be. */
  resolve(address: Ipv6Address): Promise<number> {
    return this.#cache.resolve(formatIpv6Address(address));
  }

  /** A tentative address may turn out to be another machine's, so it displaces no entry. */
  learn(address: Ipv6Address, mac: number, isTentative: boolean): void {
    const cache = this.#cache;
    const text = formatIpv6Address(address);
    if (isTentative && (cache.macOf(text) ?? mac) !== mac) return;
    cache.learn(text, mac, isTentative);
    while (!this.#memory.resize(Math.max(0, cache.size - PREPAID_ENTRIES) * ENTRY_SIZE)) {
      if (!cache.evict()) return;
    }
  }

  expire(): void {
    this.#cache.expire();
  }

  close(error: Error): void {
    this.#cache.close(error);
    this.#memory.close();
  }
}
