// The namespace's settings come by DHCP, as any guest's do. The exchange is made here, since a DHCP
// client inside would be one more program to depend on.

import { BROADCAST_MAC, decodeEthernet, encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import { asView, copy } from "../../internal/bytes.ts";
import { systemClock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { DecodeError } from "../../internal/errors.ts";
import { isHostName } from "../../internal/names.ts";
import { decodeIpv4, encodeIpv4, IpProtocol } from "../../ipv4/mod.ts";
import type { Link, LinkListener, Offload } from "../../stack/mod.ts";
import {
  BootpOperation,
  decodeDhcp,
  decodeUdp,
  type DhcpMessage,
  DhcpMessageType,
  DhcpOption,
  DhcpPort,
  encodeDhcp,
  encodeDhcpUint32,
  encodeUdp,
  getDhcpMessageType,
  getDhcpUint32,
} from "../../udp/mod.ts";

const { SubnetMask, Router, DnsServer, Mtu, DomainName, SearchList } = DhcpOption;
const TIMEOUT_MS = 5000;
/** RFC 1035 §4.1.4. */
const POINTER = 0xc0;

/** Addresses are numbers. */
export interface Lease {
  mac: number;
  address: number;
  netmask: number;
  router: number;
  dnsServer: number;
  mtu: number;
  searchList: string[];
}

/** A link that first takes a lease, and then becomes the link of the device that uses it. */
export class LeasingLink implements Link {
  readonly offload = true;
  #listener!: LinkListener;
  #device: Link | undefined;
  #onReply: ((reply: DhcpMessage) => void) | undefined;
  #isClosed = false;

  get isClosed(): boolean {
    return this.#isClosed;
  }

  open(listener: LinkListener): void {
    this.#listener = listener;
  }

  send(frame: Uint8Array, offload?: Offload): boolean {
    if (this.#device) return this.#device.send(frame, offload);
    const reply = readReply(frame);
    if (reply) this.#onReply?.(reply);
    return true;
  }

  close(): void {
    this.#isClosed = true;
    this.#device?.close();
  }

  /** Ends the link from the guest's side, which leaves the gateway to finish its uploads. */
  hangUp(): void {
    if (!this.#isClosed) this.#listener.closed();
  }

  async requestLease(mac: number): Promise<Lease> {
    const offer = await this.#ask(mac, DhcpMessageType.Discover, DhcpMessageType.Offer);
    const ack = await this.#ask(mac, DhcpMessageType.Request, DhcpMessageType.Ack, offer);
    const mtu = ack.options.get(Mtu);
    return {
      mac,
      address: ack.yourAddress,
      netmask: getDhcpUint32(ack, SubnetMask) ?? 0,
      router: getDhcpUint32(ack, Router) ?? 0,
      dnsServer: getDhcpUint32(ack, DnsServer) ?? 0,
      mtu: mtu ? asView(mtu).getUint16(0) : 1500,
      searchList: readSearchList(ack).filter(isHostName),
    };
  }

  /** From now on frames pass between the gateway and `device`, which closes with this link. */
  handOver(device: Link): void {
    this.#device = device;
    if (this.#isClosed) device.close();
    else device.open(this.#listener);
  }

  #ask(mac: number, type: number, expected: number, offer?: DhcpMessage): Promise<DhcpMessage> {
    const [xid] = crypto.getRandomValues(new Uint32Array(1));
    const deadline = { subject: "the gateway's DHCP", timeoutMs: TIMEOUT_MS, clock: systemClock };
    return withDeadline(deadline, () =>
      new Promise((resolve) => {
        this.#onReply = (reply) => {
          if (reply.xid === xid && getDhcpMessageType(reply) === expected) resolve(reply);
        };
        this.#listener.receive(writeRequest({ mac, type, xid, offer }));
      }));
  }
}

function writeRequest(
  { mac, type, xid, offer }: { mac: number; type: number; xid: number; offer?: DhcpMessage },
): Uint8Array {
  const wanted = Uint8Array.of(SubnetMask, Router, DnsServer, Mtu, DomainName, SearchList);
  const options = new Map<number, Uint8Array>()
    .set(DhcpOption.MessageType, Uint8Array.of(type))
    .set(DhcpOption.ParameterList, wanted);
  if (offer) {
    options.set(DhcpOption.RequestedAddress, encodeDhcpUint32(offer.yourAddress));
    options.set(DhcpOption.ServerId, offer.options.get(DhcpOption.ServerId)!);
  }
  const addresses = { source: 0, destination: 0xffff_ffff };
  const dhcp = encodeDhcp({ operation: BootpOperation.Request, xid, clientMac: mac, options });
  const ports = { sourcePort: DhcpPort.Client, destinationPort: DhcpPort.Server };
  const udp = encodeUdp({ ...ports, payload: dhcp }, { addresses });
  const payload = encodeIpv4({ ...addresses, protocol: IpProtocol.Udp, payload: udp });
  const macs = { source: mac, destination: BROADCAST_MAC };
  return encodeEthernet({ ...macs, etherType: EtherType.Ipv4, payload });
}

/** Other guests' broadcasts come this way too. */
function readReply(frame: Uint8Array): DhcpMessage | undefined {
  try {
    const { etherType, payload } = decodeEthernet(frame);
    if (etherType !== EtherType.Ipv4) return;
    const packet = decodeIpv4(payload);
    if (packet.protocol !== IpProtocol.Udp) return;
    const datagram = decodeUdp(packet.payload);
    if (datagram.destinationPort === DhcpPort.Client) return decodeDhcp(copy(datagram.payload));
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
  }
}

/** The search list, or else the domain. A name may end by pointing into an earlier one (RFC 3397). */
function readSearchList({ options }: DhcpMessage): string[] {
  const decoder = new TextDecoder();
  const bytes = options.get(SearchList);
  if (!bytes) return [decoder.decode(options.get(DomainName))];
  const names = [];
  /** The labels from each offset to the end of its name. */
  const suffixes = new Map<number, string[]>();
  for (let at = 0; at < bytes.length; at += bytes[at] >= POINTER ? 2 : 1) {
    const offsets = [];
    const labels = [];
    for (; bytes[at] > 0 && bytes[at] < POINTER; at += 1 + bytes[at]) {
      offsets.push(at);
      labels.push(decoder.decode(bytes.subarray(at + 1, at + 1 + bytes[at])));
    }
    if (bytes[at] >= POINTER) labels.push(...suffixes.get(bytes[at + 1]) ?? []);
    for (const [index, offset] of offsets.entries()) suffixes.set(offset, labels.slice(index));
    names.push(labels.join("."));
  }
  return names;
}
