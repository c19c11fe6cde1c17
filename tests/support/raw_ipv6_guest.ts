// A raw guest that also speaks IPv6, to any address that is a bigint.
import assert from "node:assert/strict";
import * as ipv6 from "../../ipv6/mod.ts";
import { ipv6Support } from "../../mod.ts";
import * as tcp from "../../tcp/mod.ts";
import * as udp from "../../udp/mod.ts";
import { networkTest } from "./network.ts";
import { RawGuest } from "./raw_guest.ts";

export const ip6 = ipv6.parseIpv6Address;
export const ROUTER6 = ip6("fe80::1");
export const GATEWAY6 = ip6("fd67:7769:7265::1");
export const OUTSIDE6 = ip6("2001:db8::9");
export const wrapped = (text) => ip6(`2001:2::${text}`);

/** Adds a frame's IPv6 layers. Unless it is offloaded, its checksums must be right. */
function dissect(frame) {
  if (frame.ethernet.etherType !== 0x86dd) return frame;
  const packet = frame.ipv6 = ipv6.decodeIpv6(frame.ethernet.payload);
  const { fragment, protocol, payload } = packet;
  if (fragment) return frame;
  if (protocol === 58) {
    frame.icmp = ipv6.decodeIcmpv6(payload);
    assert.ok(ipv6.verifyIcmpv6Checksum(payload, packet));
    if (frame.icmp.type >= 133) {
      frame.discovery = ipv6.decodeDiscovery(payload);
      assert.equal(packet.hopLimit, 255);
    }
  } else if (protocol === 6) {
    frame.tcp = tcp.decodeTcp(payload);
    assert.ok(frame.offload || tcp.verifyTcpChecksum(payload, packet));
  } else {
    frame.udp = udp.decodeUdp(payload);
    assert.ok(udp.verifyUdpChecksum(payload, packet));
  }
  return frame;
}

export class RawIpv6Guest extends RawGuest {
  constructor(clock, index, { offloadIpv6, ...options } = {}) {
    super(clock, index, options);
    this.link.offloadIpv6 = offloadIpv6;
    this.linkLocal = ipv6.slaacAddress(ROUTER6, this.mac);
    this.address = options.address ?? ipv6.slaacAddress(GATEWAY6, this.mac);
  }

  async take(waitMs) {
    return (await super.take(waitMs)).map(dissect);
  }

  /** `fields` are those of IPv6, the options of `ethernet`, and an `mtu` to fragment at. */
  ipv6(destination, protocol, payload, fields = {}) {
    const packet = { source: this.address, destination, protocol, payload, ...fields };
    const group = ipv6.isIpv6Multicast(destination) && ipv6.ipv6MulticastMac(destination);
    for (const part of ipv6.fragmentIpv6(packet, fields.mtu ?? Infinity).reverse()) {
      this.ethernet(0x86dd, ipv6.encodeIpv6(part), { toMac: group || undefined, ...fields });
    }
  }

  /** What `udp` and `tcp` send with. */
  ipv4(destination, ...rest) {
    if (typeof destination === "bigint") this.ipv6(destination, ...rest);
    else super.ipv4(destination, ...rest);
  }

  icmp(destination, message, fields = {}) {
    const addresses = { source: fields.source ?? this.address, destination };
    this.ipv6(destination, 58, ipv6.encodeIcmpv6({ code: 0, ...message }, addresses), fields);
  }

  ping(destination, payload = new Uint8Array(8), fields) {
    if (typeof destination === "number") return super.ping(destination, payload, fields);
    this.icmp(destination, { type: 128, parameter: 0x0007_0009, payload }, fields);
  }

  discover(destination, message, { source = this.linkLocal, ...fields } = {}) {
    const options = source === 0n ? {} : { sourceMac: this.mac };
    const payload = ipv6.encodeDiscovery({ options, ...message }, { source, destination });
    this.ipv6(destination, 58, payload, { source, hopLimit: 255, ...fields });
  }

  solicit(target, fields) {
    this.discover(ipv6.solicitedNodeAddress(target), { type: 135, target }, fields);
  }

  dns(name, type = "AAAA", fields = {}, server = GATEWAY6) {
    return super.dns(name, type, fields, server);
  }

  async lookUp(name) {
    return ip6((await this.dns(name)).answers.at(-1).data);
  }
}

let guests = 0;

/** Attaches a guest, and takes the advertisement that greets it. */
export async function ipv6Guest({ clock, gateway }, options) {
  const guest = new RawIpv6Guest(clock, 0x100 + guests++, options);
  guest.detach = gateway.attach(guest.link);
  assert.equal((await guest.one()).discovery.type, 134);
  return guest;
}

/** A test that is given a network with IPv6, and one guest on it. */
export function ipv6Test(name, options, body) {
  const withIpv6 = (clock) => ({
    ipv6: ipv6Support(),
    ...typeof options === "function" ? options(clock) : options,
  });
  networkTest(name, withIpv6, async (net) => await body(net, await ipv6Guest(net)));
}
