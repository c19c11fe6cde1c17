import { BROADCAST_MAC, isMulticastMac } from "../../ethernet/mod.ts";
import { asView, EMPTY } from "../../internal/bytes.ts";
import {
  BootpOperation,
  decodeDhcp,
  type DhcpMessage,
  DhcpMessageType,
  DhcpOption,
  DhcpPort,
  encodeDhcp,
  encodeDhcpUint32,
  getDhcpMessageType,
  getDhcpUint32,
} from "../../udp/mod.ts";
import type { Path } from "../socket/_link_context.ts";
import { BROADCAST_ADDRESS, broadcastAddressOf, type Subnet } from "../_subnet.ts";
import type { NetworkInterface, UdpReceiver } from "../network/_network_interface.ts";
import { LEASE_SECONDS } from "./_lease_table.ts";
import type { Client, Leases } from "./_leases.ts";
import type { DhcpSettings } from "./types.ts";

const { Ack, Decline, Discover, Inform, Nak, Offer, Release, Request } = DhcpMessageType;
/** The packet that every client takes (RFC 2131 §2). */
const MIN_PACKET_SIZE = 576;
/** The headers of IPv4, UDP and DHCP, the magic cookie and the end mark. */
const FIXED_SIZE = 20 + 8 + 236 + 4 + 1;
/** What one option holds. A longer identifier would only take up room. */
const MAX_ID_LENGTH = 255;
/** What a client needs, whether or not it asks (RFC 2131 table 3, RFC 6842 §3). */
const ESSENTIAL_OPTIONS = [
  DhcpOption.MessageType,
  DhcpOption.ServerId,
  DhcpOption.LeaseTime,
  DhcpOption.ClientId,
  DhcpOption.SubnetMask,
  DhcpOption.Router,
];

interface Verdict {
  /** The reply's message type, which BOOTP lacks. */
  type: number | undefined;
  /** The address that it gives, or 0. */
  address: number;
}

/** Answers DHCP and BOOTP, naming the gateway as router, DNS server and time server. */
export function dhcpServer(
  leases: Leases,
  subnet: Subnet,
  settings: DhcpSettings | undefined,
): UdpReceiver {
  return (data, path, nic) => {
    const request = decodeDhcp(data);
    const { operation, clientMac, clientAddress, relayAddress } = request;
    if (operation !== BootpOperation.Request || isMulticastMac(clientMac)) return;
    const verdict = decide(request, leases, subnet, nic);
    if (!verdict) return;
    const { type, address } = verdict;
    const reply: DhcpMessage = {
      ...request,
      operation: BootpOperation.Reply,
      hops: 0,
      seconds: 0,
      // RFC 2131 §4.3.2: a relay agent must broadcast a refusal.
      broadcast: request.broadcast || (type === Nak && relayAddress !== 0),
      clientAddress: type === Ack ? clientAddress : 0,
      yourAddress: address,
      serverAddress: type === Nak ? 0 : subnet.address,
      serverName: EMPTY,
      bootFile: EMPTY,
      options: optionsFor(verdict, request, subnet, nic.context.mtu),
    };
    if (type !== Nak) settings?.amend(reply, request);
    fit(reply, request);
    const ours = { localAddress: subnet.address, localPort: DhcpPort.Server };
    nic.ipv4.sender.sendUdp(
      { ...ours, ...recipientOf(request, verdict, path.mac) },
      encodeDhcp(reply),
    );
    if (address && type !== Offer) nic.ipv4.arp.learn(address, clientMac);
  };
}

/** RFC 2131 §4.3. */
function decide(
  request: DhcpMessage,
  leases: Leases,
  subnet: Subnet,
  nic: NetworkInterface,
): Verdict | undefined {
  const { clientAddress } = request;
  const client = clientOf(request, nic);
  const type = getDhcpMessageType(request);
  const requested = getDhcpUint32(request, DhcpOption.RequestedAddress) || clientAddress;
  const server = getDhcpUint32(request, DhcpOption.ServerId);
  if (server && server !== subnet.address) return void leases.withdrawOffer(client);
  if (type === undefined || type === Discover) {
    const address = leases.offer(client, requested);
    if (!address) return;
    // BOOTP has no second round (RFC 1534 §2).
    if (type === undefined) leases.grant(client, address, false);
    return { type: type && Offer, address };
  }
  if (type === Request) {
    const isGranted = leases.grant(client, requested, clientAddress !== 0);
    return isGranted ? { type: Ack, address: requested } : { type: Nak, address: 0 };
  }
  if (type === Inform && clientAddress) return { type: Ack, address: 0 };
  if (type === Release) leases.end(client, clientAddress, "released");
  if (type === Decline) leases.end(client, requested, "declined");
}

function clientOf(request: DhcpMessage, link: NetworkInterface): Client {
  const mac = request.clientMac;
  const bytes = request.options.get(DhcpOption.ClientId)?.subarray(0, MAX_ID_LENGTH) ?? EMPTY;
  const id = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  // Ethernet's number and the MAC address (RFC 2132 §9.14), which firmware often leaves unsaid.
  const isImplied = id === "" || id === `01${mac.toString(16).padStart(12, "0")}`;
  return { mac, id: isImplied ? undefined : id, link };
}

/** RFC 2131 §4.1. */
function recipientOf(
  { relayAddress, clientAddress, clientMac, broadcast }: DhcpMessage,
  { type, address }: Verdict,
  senderMac: number,
): Pick<Path<number>, "remoteAddress" | "remotePort" | "mac"> {
  if (relayAddress) {
    return { remoteAddress: relayAddress, remotePort: DhcpPort.Server, mac: senderMac };
  }
  const remotePort = DhcpPort.Client;
  return type === Nak || (broadcast && !clientAddress)
    ? { remoteAddress: BROADCAST_ADDRESS, remotePort, mac: BROADCAST_MAC }
    : { remoteAddress: clientAddress || address, remotePort, mac: clientMac };
}

function optionsFor({ type, address }: Verdict, request: DhcpMessage, subnet: Subnet, mtu: number) {
  const options = new Map<number, Uint8Array>();
  const add = (code: number, value: number) => options.set(code, encodeDhcpUint32(value));
  if (type) {
    options.set(DhcpOption.MessageType, Uint8Array.of(type));
    add(DhcpOption.ServerId, subnet.address);
  }
  if (type && address) {
    add(DhcpOption.LeaseTime, LEASE_SECONDS);
    add(DhcpOption.RenewalTime, LEASE_SECONDS / 2);
    add(DhcpOption.RebindingTime, LEASE_SECONDS * 7 / 8);
  }
  if (type !== Nak) {
    add(DhcpOption.SubnetMask, subnet.netmask); // RFC 2132 §3.3: before the router
    add(DhcpOption.Router, subnet.address);
    add(DhcpOption.DnsServer, subnet.address);
    add(DhcpOption.BroadcastAddress, broadcastAddressOf(subnet));
    add(DhcpOption.NtpServer, subnet.address);
    options.set(DhcpOption.Mtu, Uint8Array.of(mtu >> 8, mtu));
  }
  const clientId = request.options.get(DhcpOption.ClientId);
  if (clientId) options.set(DhcpOption.ClientId, clientId); // RFC 6842 §3
  return options;
}

/** Leaves out what would make the reply too large, and first what was not asked for (§4.3.1). */
function fit(reply: DhcpMessage, request: DhcpMessage): void {
  const stated = request.options.get(DhcpOption.MaxMessageSize);
  const maxSize = stated?.length === 2 ? asView(stated).getUint16(0) : 0;
  let room = Math.max(MIN_PACKET_SIZE, maxSize) - FIXED_SIZE;
  const asked = request.options.get(DhcpOption.ParameterList) ?? [];
  for (const code of new Set([...ESSENTIAL_OPTIONS, ...asked, ...reply.options.keys()])) {
    const data = reply.options.get(code);
    if (!data) continue;
    const size = 2 + data.length;
    if (size > room) reply.options.delete(code);
    else room -= size;
  }
}
