// How every layer writes addresses and constants.

import { formatIpv4Address, IpProtocol } from "../../ipv4/mod.ts";
import { formatIpv6Address, type IpAddress, NextHeader } from "../../ipv6/mod.ts";

/** The two ends of a packet, as text. */
export interface Hosts {
  source: string;
  destination: string;
}

export interface Ports {
  sourcePort: number;
  destinationPort: number;
}

/** The name of `value` in a table of constants, as lower-case words. */
export function nameIn(table: Record<string, number>, value: number, kind: string): string {
  const name = Object.keys(table).find((name) => table[name] === value);
  return name?.replace(/\B[A-Z]/g, " $&").toLowerCase() ?? `${kind} ${value}`;
}

export function protocolName(protocol: number): string {
  if (protocol === NextHeader.Icmpv6) return "ICMPv6";
  return Object.entries(IpProtocol).find(([, value]) => value === protocol)?.[0].toUpperCase() ??
    `IP protocol ${protocol}`;
}

export function hostsOf(packet: { source: IpAddress; destination: IpAddress }): Hosts {
  const format = (address: IpAddress) =>
    typeof address === "number" ? formatIpv4Address(address) : `[${formatIpv6Address(address)}]`;
  return { source: format(packet.source), destination: format(packet.destination) };
}

export function formatRoute({ source, destination }: Hosts, ports?: Ports): string {
  if (!ports) return `${source} > ${destination}`;
  return `${source}:${ports.sourcePort} > ${destination}:${ports.destinationPort}`;
}
