// An answer goes back the way its datagram came. Were it routed by address, a guest could have
// answers sent to another link, by forging its source.

import type { Address } from "../../internal/streams.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";

interface Origin {
  nic: NetworkInterface;
  remoteAddress: number;
  mac: number;
  hostname: string;
}

/** By the `address` object with which each datagram was delivered. */
export const origins = new WeakMap<Partial<Address>, Origin>();

/** The way back to `target`, if a datagram came with it, by a link that is still there. */
export function originOf(target: Partial<Address>): Origin | undefined {
  const origin = origins.get(target);
  return origin?.hostname === target.hostname && !origin?.nic.isClosed ? origin : undefined;
}
