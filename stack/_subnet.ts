import { parseIpv4Address } from "../ipv4/mod.ts";
import { parseField } from "../internal/checks.ts";

export const BROADCAST_ADDRESS = 0xffff_ffff;

/** An IPv4 address with its netmask. */
export interface Subnet {
  address: number;
  netmask: number;
}

export function isInSubnet(address: number, subnet: Subnet): boolean {
  return ((address ^ subnet.address) & subnet.netmask) === 0;
}

export function broadcastAddressOf(subnet: Subnet): number {
  return (subnet.address | ~subnet.netmask) >>> 0;
}

/** Whether one machine could own `address`: it is not unset, a broadcast or a multicast. */
export function isUnicast(address: number, subnet: Subnet): boolean {
  return address !== 0 && address < 0xe000_0000 &&
    (address !== broadcastAddressOf(subnet) || subnet.netmask >= 0xffff_fffe);
}

export function isLoopback(address: number): boolean {
  return address >>> 24 === 127;
}

/** Whether all the ones in `mask` come before all its zeros. */
export function isNetmask(mask: number): boolean {
  const hostBits = ~mask;
  return (hostBits & (hostBits + 1)) === 0;
}

/** Reads the options `address` and `netmask`. */
export function parseSubnet(address: string, netmask = "255.255.255.0"): Subnet {
  const subnet = {
    address: parseField(address, "address", parseIpv4Address),
    netmask: parseField(netmask, "netmask", parseIpv4Address),
  };
  if (!isNetmask(subnet.netmask)) throw new TypeError(`Cannot use ${netmask} as a netmask`);
  if (subnet.address !== 0 && !isUnicast(subnet.address, subnet)) {
    throw new RangeError(`address must be one machine's: got ${address}`);
  }
  return subnet;
}
