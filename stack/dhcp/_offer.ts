// Reads what a server's offer or acknowledgement gives a host.

import { asView } from "../../internal/bytes.ts";
import { isHostName } from "../../internal/names.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import { type DhcpMessage, DhcpOption, getDhcpUint32 } from "../../udp/mod.ts";
import { isNetmask, type Subnet } from "../_subnet.ts";
import type { Lease } from "./types.ts";

const DEFAULT_NETMASK = 0xffff_ff00;
/** RFC 1035 §4.1.4. */
const POINTER = 0xc0;

/** What a host needs to know of its network. Unknown addresses are 0. */
export interface HostAddressing extends Subnet {
  router: number;
  dnsServer: number;
}

export function addressingOf(reply: DhcpMessage): HostAddressing {
  const netmask = getDhcpUint32(reply, DhcpOption.SubnetMask);
  return {
    address: reply.yourAddress,
    netmask: netmask && isNetmask(netmask) ? netmask : DEFAULT_NETMASK,
    router: getDhcpUint32(reply, DhcpOption.Router) ?? 0,
    dnsServer: getDhcpUint32(reply, DhcpOption.DnsServer) ?? 0,
  };
}

export function leaseOf(ack: DhcpMessage): Lease {
  const { address, netmask, router, dnsServer } = addressingOf(ack);
  const mtu = ack.options.get(DhcpOption.Mtu);
  const list = ack.options.get(DhcpOption.SearchList);
  const names = list ? decodeSearchList(list) : [textOf(ack.options.get(DhcpOption.DomainName))];
  return {
    address: formatIpv4Address(address),
    netmask: formatIpv4Address(netmask),
    router: router ? formatIpv4Address(router) : undefined,
    dnsServer: dnsServer ? formatIpv4Address(dnsServer) : undefined,
    mtu: mtu?.length === 2 ? asView(mtu).getUint16(0) : undefined,
    searchList: names.filter(isHostName),
  };
}

/** A name may end by pointing into an earlier one. One that is cut short is dropped (RFC 3397 §3). */
function decodeSearchList(bytes: Uint8Array): string[] {
  const names = [];
  /** The rest of the name, from each label's offset on. */
  const suffixes = new Map<number, string[]>();
  for (let at = 0; at < bytes.length; at += bytes[at] >= POINTER ? 2 : 1) {
    const offsets = [];
    const labels = [];
    for (; bytes[at] > 0 && bytes[at] < POINTER; at += 1 + bytes[at]) {
      offsets.push(at);
      labels.push(textOf(bytes.subarray(at + 1, at + 1 + bytes[at])));
    }
    const suffix = bytes[at] === 0 ? [] : suffixes.get((bytes[at] - POINTER) * 256 + bytes[at + 1]);
    if (!suffix) continue;
    labels.push(...suffix);
    for (const [index, offset] of offsets.entries()) suffixes.set(offset, labels.slice(index));
    names.push(labels.join("."));
  }
  return names;
}

/** Some servers end text with a zero (RFC 2132 §2). */
function textOf(bytes: Uint8Array | undefined): string {
  return new TextDecoder().decode(bytes).replace(/\0$/, "");
}
