// An answer goes back the way its datagram came. Were it routed by address, a guest could have
// answers sent to another link, by forging its source.

import type { Address } from "../../internal/streams.ts";
import type { IpAddress } from "../../tcp/mod.ts";
import type { NetworkInterface } from "./_network_interface.ts";

/** The link and the next hop by which an address is reached. */
export interface NextHop {
  nic: NetworkInterface;
  remoteAddress: IpAddress;
  mac: number;
  /** Where the peer sent the datagram that is being answered, if there is one. */
  localAddress?: IpAddress;
}

const RETURN_PATH = Symbol("return path");

interface SenderAddress extends Partial<Address> {
  [RETURN_PATH]?: NextHop & { hostname: string };
}

/** Has the `address` of a datagram's sender remember the way back. Users do not see that. */
export function setReturnPath(address: Address, hop: NextHop): void {
  const value = { ...hop, hostname: address.hostname };
  Object.defineProperty(address, RETURN_PATH, { value });
}

/** The way back to `address`, if a datagram came with it and it has not been changed since. */
export function returnPathOf(address: SenderAddress): NextHop | undefined {
  const path = address[RETURN_PATH];
  return path?.hostname === address.hostname ? path : undefined;
}
