// What a machine of the model can put on its link, besides its own well-behaved traffic.
import { encodeDns } from "../../../dns/mod.ts";
import { ALL_NODES } from "../../../ipv6/mod.ts";
import * as udp from "../../../udp/mod.ts";
import { BROADCAST_MAC, EVERYONE, ip, OUTSIDE, ROUTER } from "../raw_guest.ts";
import { GATEWAY6, ip6, OUTSIDE6, ROUTER6 } from "../raw_ipv6_guest.ts";
import { DATA, Port } from "./outside.ts";

const { Decline, Discover, Release, Request } = udp.DhcpMessageType;

function sendDhcp(forger, type, clientMac, { requested, clientAddress = 0 } = {}) {
  const options = new Map([[udp.DhcpOption.MessageType, Uint8Array.of(type)]]);
  if (requested) options.set(udp.DhcpOption.RequestedAddress, udp.encodeDhcpUint32(requested));
  const message = udp.encodeDhcp({ operation: 1, xid: 1, clientMac, clientAddress, options });
  forger.udp(EVERYONE, 67, message, { source: 0, sourcePort: 68, toMac: BROADCAST_MAC });
}

function ask(forger, name, sourcePort) {
  const [server, type] = typeof forger.address === "bigint" ? [GATEWAY6, "AAAA"] : [ROUTER, "A"];
  forger.udp(server, 53, encodeDns({ questions: [{ name, type }] }), { sourcePort });
}

/** Each sends one packet of its flood, which `n` tells from the rest. */
const FLOODS = [
  (forger) => forger.syn(OUTSIDE, Port.Echo),
  (forger) => forger.syn(OUTSIDE, Port.Hole),
  (forger, n) => forger.udp(OUTSIDE, Port.Echo, DATA.subarray(0, 9), { sourcePort: n }),
  // Repeated, these are live flows, which never make room. So they must not fill the table.
  (forger, n) => forger.udp(OUTSIDE, Port.Hole, DATA.subarray(0, 9000), { sourcePort: n % 3 }),
  (forger, n) => ask(forger, `slow${n}.test`, n),
  (forger, n) => ask(forger, `junk${n}.test`, n),
  (forger, id) => forger.ipv4(ROUTER, 253, DATA.subarray(0, 16_000), { id, moreFragments: true }),
  (forger) => forger.ping(ROUTER, DATA.subarray(0, 1400)),
  (forger, n) => forger.arp(ROUTER, { senderAddress: ip("10.1.0.0") + n }),
  (forger, n) => (forger.mac = 0x0600_0000_0000 + n, forger.ping(ROUTER)),
  (forger, n) => sendDhcp(forger, Discover, 0x0600_0000_0000 + n),
  (forger, n) =>
    sendDhcp(forger, Request, 0x0600_0000_0000 + n, { requested: ROUTER + 253 - n % 9 }),
];

const IPV6_FLOODS = [
  (forger) => forger.syn(OUTSIDE6, Port.Echo),
  (forger) => forger.syn(OUTSIDE6, Port.Hole),
  (forger, n) => forger.udp(OUTSIDE6 + (BigInt(n) << 64n), Port.Echo, DATA.subarray(0, 9)),
  (forger, n) => ask(forger, `slow${n}.test`, n),
  (forger, n) => ask(forger, `junk${n}.test`, n),
  (forger, id) =>
    forger.ipv6(GATEWAY6, 253, DATA.subarray(0, 16_000), {
      fragment: { id, offset: 0, more: true },
    }),
  (forger) => forger.ping(ALL_NODES, DATA.subarray(0, 1400)),
  (forger) => forger.discover(ALL_NODES, { type: 133 }),
  (forger, n) => forger.solicit(ROUTER6, { source: GATEWAY6 + BigInt(n) }),
];

/** Each speaks in the name of a `victim`. On a LAN that works, so only isolated machines try. */
const FORGERIES = [
  (forger, { address }) => forger.arp(ROUTER, { senderAddress: address }),
  (forger, { address, mac }) => forger.arp(ROUTER, { senderAddress: address, senderMac: mac }),
  (forger, { mac }) => sendDhcp(forger, Discover, mac),
  (forger, { address, mac }) => sendDhcp(forger, Request, mac, { requested: address }),
  (forger, { address, mac }) => sendDhcp(forger, Request, mac, { clientAddress: address }),
  (forger, { address, mac }) => sendDhcp(forger, Release, mac, { clientAddress: address }),
  (forger, { address, mac }) => sendDhcp(forger, Decline, mac, { requested: address }),
];

const IPV6_FORGERIES = [
  (forger, target) => forger.discover(ALL_NODES, { type: 136, target, override: true }),
  (forger, target) => forger.solicit(target, { source: 0n }),
  (forger, source) => forger.ping(GATEWAY6, undefined, { source }),
];

export function flood(machine) {
  const { world, forger, mac } = machine;
  const { dice, machines, isolate } = world;
  const isIpv6 = world.hasIpv6 && dice.chance(0.5);
  const address = isIpv6 ? ip6("2001:db8:f::9") : ip("10.0.0.9");
  Object.assign(forger, { mac: mac + 0x0400_0000_0000, address });
  const send = dice.pick(isIpv6 ? IPV6_FLOODS : FLOODS);
  // A claim lasts as long as its entry in the link's own small cache.
  if (isolate && isIpv6) machine.mayLoseIpv6Address = true;
  const first = dice.int(1024, 60_000);
  for (let left = dice.int(10, 24); left > 0; left--) send(forger, first + left);
  if (!isolate) return;
  for (const victim of machines) {
    if (victim.mac === mac) continue;
    if (isIpv6 && victim.ipv6Address) dice.pick(IPV6_FORGERIES)(forger, ip6(victim.ipv6Address));
    // A link with no lease cannot be told from a guest that comes back.
    const mayPassForVictim = !machine.address && !victim.isPluggedIn;
    if (!isIpv6 && victim.address && !mayPassForVictim) dice.pick(FORGERIES)(forger, victim);
  }
}
