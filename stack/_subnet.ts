import { parseIpv4Address } from "../ipv4/mod.ts";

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

export function parseSubnet(address: string, netmask = "255.255.255.0"): Subnet {
  const subnet = { address: parseIpv4Address(address), netmask: parseIpv4Address(netmask) };
  const hostBits = ~subnet.netmask;
  if (hostBits & (hostBits + 1)) throw new TypeError(`Cannot use ${netmask} as a netmask`);
  return subnet;
}
