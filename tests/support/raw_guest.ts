// A guest that speaks in frames. It checks each one that it gets, and spoils each one that it lent.
import assert from "node:assert/strict";
import { decodeDns, encodeDns } from "../../dns/mod.ts";
import { decodeArp, decodeEthernet, encodeArp, encodeEthernet } from "../../ethernet/mod.ts";
import * as ipv4 from "../../ipv4/mod.ts";
import * as tcp from "../../tcp/mod.ts";
import * as udp from "../../udp/mod.ts";

export const ip = ipv4.parseIpv4Address;
export const ROUTER = ip("192.168.86.1");
export const OUTSIDE = ip("203.0.113.9");
export const EVERYONE = 0xffff_ffff;
export const ROUTER_MAC = 0x5254_0001_0203;
export const BROADCAST_MAC = 0xffff_ffff_ffff;
const { Ack, Rst, Syn } = tcp.TcpFlag;

/** A frame's layers. Unless it is offloaded, its checksums must be there and right. */
export function dissect(bytes, offload) {
  assert.ok(bytes.length >= 60, "a frame is not padded");
  const frame = { bytes, offload, ethernet: decodeEthernet(bytes) };
  const { etherType, payload } = frame.ethernet;
  if (etherType === 0x806) return { ...frame, arp: decodeArp(payload) };
  if (etherType !== 0x800) return frame;
  const packet = frame.ipv4 = ipv4.decodeIpv4(payload);
  assert.ok(ipv4.verifyIpv4Checksum(payload));
  if (packet.moreFragments || packet.fragmentOffset > 0) return frame;
  if (packet.protocol === 1) {
    frame.icmp = ipv4.decodeIcmp(packet.payload);
    assert.ok(ipv4.verifyIcmpChecksum(packet.payload));
  } else if (packet.protocol === 6) {
    frame.tcp = tcp.decodeTcp(packet.payload);
    assert.ok(offload || tcp.verifyTcpChecksum(packet.payload, packet));
  } else if (packet.protocol === 17) {
    frame.udp = udp.decodeUdp(packet.payload);
    assert.ok(frame.udp.checksum !== 0 && udp.verifyUdpChecksum(packet.payload, packet));
  }
  return frame;
}

export class RawGuest {
  /** How many more frames the link takes. */
  room = Infinity;
  isClosed = false;
  #inbox = [];
  #nextPort = 1024;
  #nextId = 1;

  constructor(clock, index, { offload, ...identity } = {}) {
    this.clock = clock;
    Object.assign(this, { mac: 0x0200_0000_0001 + index, address: ROUTER + 99 + index }, identity);
    this.link = {
      offload,
      open: (listener) => this.listener = listener,
      send: (frame, offload) => {
        if (this.room === 0) return false;
        this.room--;
        this.#inbox.push([frame.slice(), offload]);
        return true;
      },
      close: () => this.isClosed = true,
    };
  }

  makeRoom(frames) {
    this.room = frames;
    this.listener.ready();
  }

  /** What has arrived, after `waitMs`. */
  async take(waitMs = 0) {
    await this.clock.advance(waitMs);
    return this.#inbox.splice(0).map((entry) => dissect(...entry));
  }

  /** The one frame that has arrived. */
  async one(waitMs) {
    const frames = await this.take(waitMs);
    assert.equal(frames.length, 1);
    return frames[0];
  }

  lend(frame, offload) {
    const card = new Uint8Array(12 + frame.length).subarray(12);
    card.set(frame);
    this.listener.receive(card, offload);
    card.fill(0xa5);
  }

  ethernet(etherType, payload, { toMac = ROUTER_MAC, padding = 0, offload, vlanTags } = {}) {
    const fields = { source: this.mac, destination: toMac, etherType, payload, vlanTags };
    const frame = encodeEthernet(fields);
    const padded = new Uint8Array(frame.length + padding).fill(0x55);
    padded.set(frame);
    this.lend(padded, offload);
  }

  arp(targetAddress, fields) {
    const sender = { senderMac: this.mac, senderAddress: this.address };
    const packet = encodeArp({ operation: 1, ...sender, targetMac: 0, targetAddress, ...fields });
    this.ethernet(0x806, packet, { toMac: BROADCAST_MAC });
  }

  /** `fields` are those of IPv4, the options of `ethernet`, and an `mtu` to fragment at. */
  ipv4(destination, protocol, payload, fields = {}) {
    const id = this.#nextId++ & 0xffff;
    const packet = { source: this.address, destination, protocol, id, payload, ...fields };
    for (const part of ipv4.fragmentIpv4(packet, fields.mtu ?? 0xffff).reverse()) {
      this.ethernet(0x800, ipv4.encodeIpv4(part), fields);
    }
  }

  ping(destination, payload = new Uint8Array(8), fields) {
    const message = ipv4.encodeIcmp({ type: 8, code: 0, id: 7, sequence: 9, payload });
    this.ipv4(destination, 1, message, fields);
  }

  udp(destination, destinationPort, payload, fields = {}) {
    const { source = this.address, sourcePort = 4000 } = fields;
    const addresses = fields.offload ? undefined : { source, destination };
    const datagram = { sourcePort, destinationPort, payload, checksum: 1 };
    this.ipv4(destination, 17, udp.encodeUdp(datagram, { addresses }), fields);
  }

  tcp(destination, segment, fields = {}) {
    const addresses = fields.offload ? undefined : { source: this.address, destination };
    this.ipv4(destination, 6, tcp.encodeTcp(segment, { addresses }), fields);
  }

  /** Sends a DHCP message, or BOOTP without a `type`, with `more` options. Gives the reply. */
  async dhcp(type, { requested, server, more = {}, ...fields } = {}) {
    const word = (value) => Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
    const options = [[53, type && Uint8Array.of(type)], [50, requested], [54, server]]
      .filter(([, value]) => value)
      .map(([code, value]) => [code, code === 53 ? value : word(value)]);
    for (const [code, data] of Object.entries(more)) options.push([Number(code), data]);
    const message = { operation: 1, xid: 77, clientMac: this.mac, options: new Map(options) };
    const source = fields.clientAddress ?? 0;
    const route = { source, sourcePort: 68, toMac: BROADCAST_MAC, ttl: 1 };
    this.udp(EVERYONE, 67, udp.encodeDhcp({ ...message, ...fields }), route);
    const frame = (await this.take()).find((frame) => frame.udp?.sourcePort === 67);
    if (!frame) return;
    const reply = udp.decodeDhcp(frame.udp.payload);
    return { ...frame, ...reply, type: reply.options.get(53)?.[0] };
  }

  /** Takes a lease, and uses its address from then on. */
  async lease(fields) {
    const requested = (await this.dhcp(1, fields)).yourAddress;
    assert.equal((await this.dhcp(3, { requested, ...fields })).type, 5);
    return this.address = requested;
  }

  async dns(name, type = "A", fields = {}, server = ROUTER) {
    this.udp(server, 53, encodeDns({ id: 5, questions: [{ name, type }], ...fields }));
    const { payload } = (await this.one()).udp;
    return { ...decodeDns(payload), size: payload.length };
  }

  async lookUp(name) {
    return ip((await this.dns(name)).answers[0].data);
  }

  /** Sends a SYN. */
  syn(destination, port, { window = 0xffff, ...options } = {}) {
    const ports = { sourcePort: this.#nextPort++, destinationPort: port };
    const connection = new RawConnection(this, destination, ports, window);
    connection.send({ flags: Syn, options: tcp.encodeTcpOptions({ mss: 1460, ...options }) });
    return connection;
  }

  /** Opens `count` connections at once, and gives those that were accepted. */
  async dialMany(count, ...target) {
    const all = new Map(
      Array.from({ length: count }, () => this.syn(...target))
        .map((connection) => [connection.ports.sourcePort, connection]),
    );
    const accepted = [];
    for (const { tcp: segment } of await this.take()) {
      const connection = all.get(segment?.destinationPort);
      if (!connection || segment.flags !== (Syn | Ack)) continue;
      connection.synAck = segment;
      connection.acknowledge(segment);
      accepted.push(connection);
    }
    await this.clock.advance(0);
    return accepted;
  }

  async dial(...target) {
    const [connection] = await this.dialMany(1, ...target);
    assert.ok(connection, "the connection was not accepted");
    return connection;
  }

  /** Whether a SYN draws a RST and nothing else, within `waitMs`. */
  async isRefused(destination, port, waitMs = 0) {
    const { seq } = this.syn(destination, port);
    const { flags, ack } = (await this.one(waitMs)).tcp;
    return flags === (Rst | Ack) && ack === seq;
  }
}

class RawConnection {
  seq = 1000;
  ack = 0;

  constructor(guest, destination, ports, window) {
    Object.assign(this, { guest, destination, ports, window });
  }

  /** Sends a segment. Unless it is given a `seq`, the next one follows it. */
  send(fields = {}, route) {
    const { seq, ack, window } = this;
    const segment = { ...this.ports, seq, ack, window, flags: Ack, ...fields };
    if (fields.seq === undefined) this.seq += lengthOf(segment);
    this.guest.tcp(this.destination, segment, route);
  }

  acknowledge(segment) {
    this.ack = (segment.seq + lengthOf(segment)) >>> 0;
    this.send();
  }

  /** Acknowledges segments until no more come, and gives them. */
  async drain(waitMs = 0) {
    const all = [];
    for (let frames; (frames = await this.guest.take(waitMs)).length > 0;) {
      const segments = frames.map((frame) => frame.tcp);
      all.push(...segments);
      const last = segments.findLast(lengthOf);
      if (last) this.acknowledge(last);
    }
    return all;
  }
}

function lengthOf({ flags, payload }) {
  return (payload?.length ?? 0) + (flags & (Syn | tcp.TcpFlag.Fin) ? 1 : 0);
}

export function payloadOf(segments) {
  return Uint8Array.from(segments.flatMap(({ payload }) => [...payload]));
}
