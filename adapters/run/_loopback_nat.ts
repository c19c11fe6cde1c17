// Development servers listen on 127.0.0.1, and a published port has to reach them. So when the
// gateway dials the command's address at a port where only a loopback socket waits, the destination
// is rewritten to that socket's, and the source of the answers is rewritten back.
//
// The kernel takes such packets because of `route_localnet`, and would take them from any guest on
// the LAN. So no packet that names a loopback address already is let in.

import { EtherType } from "../../ethernet/mod.ts";
import { asView, copy } from "../../internal/bytes.ts";
import { getUint48 } from "../../internal/uint48.ts";
import { IpProtocol } from "../../ipv4/mod.ts";
import type { SocketTable } from "./_socket_table.ts";

/** Offsets in an untagged frame that holds IPv4. `Payload` holds if the header has no options. */
const Field = {
  SourceMac: 6,
  EtherType: 12,
  Version: 14,
  Fragment: 20,
  Protocol: 23,
  Checksum: 24,
  Source: 26,
  Destination: 30,
  Payload: 34,
};
/** Linux removes a tag for VLAN 0, and takes what is behind it. */
const VLAN_TYPES = [0x8100, 0x88a8];
const FRAGMENT_OFFSET = 0x1fff;
const TCP_FLAGS = 13, TCP_CHECKSUM = 16, UDP_CHECKSUM = 6, SYN = 0x02, ACK = 0x10;
/** Below this are the ports of the gateway's services, such as DNS, which only answer. */
const FIRST_DIALLING_PORT = 1024;
/** How long a look at the socket table holds, since each one takes milliseconds. */
const FRESH_MS = 100;

/** Translates between the command's address on the LAN and its loopback. */
export class LoopbackNat {
  readonly #gateway: { mac: number; address: number };
  readonly #address: number;
  readonly #sockets: Pick<SocketTable, "boundAddresses">;
  /** Where the server of each port was last found. */
  readonly #servers = {
    tcp: new Map<number, { address: number; foundAt: number }>(),
    udp: new Map<number, { address: number; foundAt: number }>(),
  };
  /** Only a packet's first fragment has ports. The gateway sends the others straight after it. */
  #lastDestination: number;

  constructor(
    gateway: { mac: number; address: number },
    address: number,
    sockets: Pick<SocketTable, "boundAddresses">,
  ) {
    this.#gateway = gateway;
    this.#address = this.#lastDestination = address;
    this.#sockets = sockets;
  }

  /** The frame to hand to the command's kernel, or nothing if it is to be dropped. */
  inbound(frame: Uint8Array, isOffloaded: boolean): Uint8Array | undefined {
    const source = ipv4SourceOf(frame);
    if (source === undefined) return VLAN_TYPES.includes(etherTypeOf(frame)) ? undefined : frame;
    if (isLoopback(source) || frame[Field.Destination] === 127) return;
    if (source !== this.#gateway.address) return frame;
    const view = asView(frame);
    const isFromGateway = getUint48(view, Field.SourceMac) === this.#gateway.mac;
    if (!isFromGateway || view.getUint32(Field.Destination) !== this.#address) return frame;
    if (isFirstFragment(view)) this.#lastDestination = this.#findDestination(view);
    if (this.#lastDestination === this.#address) return frame;
    const translated = copy(frame);
    setAddress(asView(translated), Field.Destination, this.#lastDestination, isOffloaded);
    return translated;
  }

  /** Changes a frame from the command's kernel in place. */
  outbound(frame: Uint8Array, isOffloaded: boolean): void {
    if (!isLoopback(ipv4SourceOf(frame) ?? 0)) return;
    setAddress(asView(frame), Field.Source, this.#address, isOffloaded);
  }

  #findDestination(view: DataView): number {
    const number = view.getUint8(Field.Protocol);
    if (number !== IpProtocol.Tcp && number !== IpProtocol.Udp) return this.#address;
    const protocol = number === IpProtocol.Tcp ? "tcp" : "udp";
    const port = view.getUint16(Field.Payload + 2);
    if (protocol === "udp") {
      if (view.getUint16(Field.Payload) < FIRST_DIALLING_PORT) return this.#address;
      this.#findServer(protocol, port);
    } else {
      const flags = view.getUint8(Field.Payload + TCP_FLAGS) & (SYN | ACK);
      if (flags === SYN) this.#findServer(protocol, port);
      // The command has dialled from this port, so a server that had it is gone.
      if (flags === (SYN | ACK)) this.#servers.tcp.delete(port);
    }
    return this.#servers[protocol].get(port)?.address ?? this.#address;
  }

  /** A server that has stopped listening keeps its entry, for the connections that it still has. */
  #findServer(protocol: "tcp" | "udp", port: number): void {
    const servers = this.#servers[protocol];
    const foundAt = performance.now();
    if (foundAt - (servers.get(port)?.foundAt ?? -Infinity) < FRESH_MS) return;
    const bound = this.#sockets.boundAddresses(protocol, port);
    const isOnLan = bound.includes(0) || bound.includes(this.#address);
    const address = isOnLan ? this.#address : bound.find(isLoopback);
    if (address !== undefined) servers.set(port, { address, foundAt });
  }
}

/** The source address, if `frame` holds IPv4. */
export function ipv4SourceOf(frame: Uint8Array): number | undefined {
  if (frame.length < Field.Payload || etherTypeOf(frame) !== EtherType.Ipv4) return;
  const at = Field.Source;
  return (frame[at] << 24 | frame[at + 1] << 16 | frame[at + 2] << 8 | frame[at + 3]) >>> 0;
}

function etherTypeOf(frame: Uint8Array): number {
  return frame[Field.EtherType] << 8 | frame[Field.EtherType + 1];
}

function isLoopback(address: number): boolean {
  return address >>> 24 === 127;
}

function isFirstFragment(view: DataView): boolean {
  return (view.getUint16(Field.Fragment) & FRAGMENT_OFFSET) === 0;
}

/** Replaces an address, and mends the checksums that cover it (RFC 1624 §3). */
function setAddress(view: DataView, field: number, address: number, isOffloaded: boolean): void {
  const halves = (word: number) => (word >>> 16) + (word & 0xffff);
  const difference = halves(~view.getUint32(field)) + halves(address);
  const add = (sum: number) => halves(halves(sum + difference));
  // Zero is written as 0xffff, since in UDP it means that there is no checksum (RFC 768).
  const mend = (at: number) =>
    view.setUint16(at, add(view.getUint16(at) ^ 0xffff) ^ 0xffff || 0xffff);
  view.setUint32(field, address);
  mend(Field.Checksum);

  const protocol = view.getUint8(Field.Protocol);
  const payload = Field.Version + 4 * (view.getUint8(Field.Version) & 0xf);
  const at = payload + (protocol === IpProtocol.Tcp ? TCP_CHECKSUM : UDP_CHECKSUM);
  if (!isFirstFragment(view) || at + 2 > view.byteLength) return;
  // An offloaded frame holds the plain sum of the pseudo-header, not a complement.
  if (isOffloaded) view.setUint16(at, add(view.getUint16(at)));
  else if (protocol === IpProtocol.Tcp) mend(at);
  else if (protocol === IpProtocol.Udp && view.getUint16(at) !== 0) mend(at);
}
