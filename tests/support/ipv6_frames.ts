// IPv6 frames of each kind, with the line that the trace gives for each.

import { encodeEthernet } from "../../ethernet/mod.ts";
import { concat } from "../../internal/bytes.ts";
import {
  encodeDiscovery,
  encodeIcmpv6,
  encodeIpv6,
  encodeIpv6Options,
  parseIpv6Address as ip,
} from "../../ipv6/mod.ts";
import { encodeTcp } from "../../tcp/mod.ts";
import { encodeDhcpv6, encodeUdp } from "../../udp/mod.ts";
import { tcp } from "./sample_frames.ts";

const addresses = { source: ip("fe80::1"), destination: ip("fd00::2") };
const ROUTE = "[fe80::1] > [fd00::2]";
const MAC = 0x5254_0001_0203;
const HOP_BY_HOP = { extensionHeaders: [{ type: 0, data: encodeIpv6Options([]) }] };

function frame(protocol, body, fields) {
  const payload = encodeIpv6({ ...addresses, hopLimit: 255, protocol, payload: body, ...fields });
  return encodeEthernet({ source: 2, destination: 4, etherType: 0x86dd, payload });
}

function udp(sourcePort, destinationPort, payload, fields) {
  return frame(17, encodeUdp({ sourcePort, destinationPort, payload }, { addresses }), fields);
}

function icmp(type, code, parameter, payload, fields) {
  return frame(58, encodeIcmpv6({ type, code, parameter, payload }, addresses), fields);
}

const discovery = (message) => frame(58, encodeDiscovery(message, addresses));
const quote = udp(4000, 9, new Uint8Array(4)).subarray(14);
const lifetime = 1800;
const dnsServer = Uint8Array.of(0xfd, ...new Uint8Array(14), 0x53);

export const IPV6_FRAMES = [
  ["UDP [fe80::1]:4000 > [fd00::2]:9 4 bytes", udp(4000, 9, new Uint8Array(4), HOP_BY_HOP)],
  [
    `UDP ${ROUTE} last fragment of 70000 at 1232, 16 bytes`,
    frame(17, new Uint8Array(16), { fragment: { id: 70_000, offset: 1232, more: false } }),
  ],
  [`ICMPv6 ${ROUTE} echo request id 7 seq 9, 8 bytes`, icmp(128, 0, 0x7_0009, new Uint8Array(8))],
  [
    `ICMPv6 ${ROUTE} unreachable (port) for UDP [fe80::1]:4000 > [fd00::2]:9`,
    icmp(1, 4, 0, quote),
  ],
  [
    `ICMPv6 ${ROUTE} packet too big (MTU 1280) for UDP [fe80::1]:4000 > [fd00::2]:9`,
    icmp(2, 0, 1280, quote),
  ],
  [`ICMPv6 ${ROUTE} listener report v2, 8 bytes`, icmp(143, 0, 0, new Uint8Array(), HOP_BY_HOP)],
  [
    `ICMPv6 ${ROUTE} neighbor solicitation for fd00::9, from 52:54:00:01:02:03`,
    discovery({ type: 135, target: ip("fd00::9"), options: { sourceMac: MAC } }),
  ],
  [
    `ICMPv6 ${ROUTE} neighbor advertisement for fd00::9, at 52:54:00:01:02:03`,
    discovery({ type: 136, target: ip("fd00::9"), options: { targetMac: MAC } }),
  ],
  [
    `ICMPv6 ${ROUTE} router advertisement, lifetime 1800 s, MTU 1500, prefix fd00::/64, ` +
    "DNS fd00::53 fd00::54, NAT64 2001:2::/96",
    discovery({
      type: 134,
      lifetime,
      options: {
        mtu: 1500,
        prefixes: [{
          prefix: ip("fd00::"),
          length: 64,
          onLink: true,
          autonomous: true,
          validLifetime: lifetime,
          preferredLifetime: lifetime,
        }],
        dnsServers: [{ addresses: [ip("fd00::53"), ip("fd00::54")], lifetime }],
        nat64Prefixes: [{ prefix: ip("2001:2::"), length: 96, lifetime }],
      },
    }),
  ],
  [
    "UDP [fe80::1]:547 > [fd00::2]:546 DHCPv6 reply #5, DNS fd00::53",
    udp(547, 546, encodeDhcpv6({ type: 7, xid: 5, options: [{ code: 23, data: dnsServer }] })),
  ],
];

/** A segment of `size` bytes as it is captured before offload, with 0 for its IP length. */
export function offloaded(family, size) {
  const segment = { sourcePort: 4000, destinationPort: 80, seq: 1, flags: 16, window: 3 };
  const [headers, lengthAt] = family === 4
    ? [tcp({}), 16]
    : [frame(6, encodeTcp(segment, { addresses })), 18];
  return concat([headers, new Uint8Array(size)]).fill(0, lengthAt, lengthAt + 2);
}
