import { BROADCAST_MAC } from "../../ethernet/mod.ts";
import {
  BootpOperation,
  decodeDhcp,
  type DhcpMessage,
  DhcpMessageType,
  DhcpOption,
  encodeDhcp,
} from "../../udp/mod.ts";
import { BROADCAST_ADDRESS, broadcastAddressOf, type Subnet } from "../_subnet.ts";
import type { NetworkInterface, UdpReceiver } from "../link/_network_interface.ts";
import { LEASE_SECONDS, type LeaseTable } from "./_leases.ts";
import { DHCP_CLIENT_PORT, DHCP_SERVER_PORT, readUint32, uint32 } from "./_options.ts";

const { Ack, Decline, Discover, Inform, Nak, Offer, Release, Request } = DhcpMessageType;

/** A reply's message type, which BOOTP lacks, and the address that it gives, if any. */
type Verdict = [type: number | undefined, address: number];

/** Answers DHCP and BOOTP, naming the gateway as router, DNS server and time server. */
export function dhcpServer(leases: LeaseTable, subnet: Subnet): UdpReceiver {
  return (data, _path, nic) => {
    const request = decodeDhcp(data);
    const verdict = request.operation === BootpOperation.Request &&
      decide(request, leases, subnet, nic);
    if (!verdict) return;
    const [type, yourAddress] = verdict;
    const { xid, hardwareType, broadcast, clientAddress, clientMac, relayAddress } = request;
    const reply = encodeDhcp({
      operation: BootpOperation.Reply,
      xid,
      hardwareType,
      broadcast,
      clientAddress: type === Ack ? clientAddress : 0,
      yourAddress,
      serverAddress: type === Nak ? 0 : subnet.address,
      relayAddress,
      clientMac,
      options: optionsFor(verdict, subnet, nic.context.mtu),
    });
    // RFC 2131 §4.1.
    const toAll = type === Nak || (broadcast && !clientAddress);
    nic.packets.sendUdp({
      localAddress: subnet.address,
      localPort: DHCP_SERVER_PORT,
      remoteAddress: toAll ? BROADCAST_ADDRESS : clientAddress || yourAddress,
      remotePort: DHCP_CLIENT_PORT,
      mac: toAll ? BROADCAST_MAC : clientMac,
    }, reply);
    if (yourAddress && type !== Offer) nic.arp.learn(yourAddress, clientMac);
  };
}

/** RFC 2131 §4.3. */
function decide(
  request: DhcpMessage,
  leases: LeaseTable,
  subnet: Subnet,
  nic: NetworkInterface,
): Verdict | undefined {
  const { clientMac, clientAddress } = request;
  const type = request.options.get(DhcpOption.MessageType)?.[0];
  const requested = readUint32(request, DhcpOption.RequestedAddress) || clientAddress;
  const server = readUint32(request, DhcpOption.ServerId);
  if (server && server !== subnet.address) return; // the client chose another server
  if (type === undefined || type === Discover) {
    const address = leases.offer(clientMac, requested, nic);
    return address ? [type && Offer, address] : undefined;
  }
  if (type === Request) {
    return leases.claim(clientMac, requested, clientAddress !== 0, nic)
      ? [Ack, requested]
      : [Nak, 0];
  }
  if (type === Inform && clientAddress) return [Ack, 0];
  if (type === Release) leases.release(clientMac);
  if (type === Decline) leases.decline(clientMac);
}

function optionsFor([type, address]: Verdict, subnet: Subnet, mtu: number) {
  const options = new Map<number, Uint8Array>();
  const add = (code: number, value: number) => options.set(code, uint32(value));
  if (type) {
    options.set(DhcpOption.MessageType, Uint8Array.of(type));
    add(DhcpOption.ServerId, subnet.address);
  }
  if (type === Nak) return options;
  if (type && address) {
    add(DhcpOption.LeaseTime, LEASE_SECONDS);
    add(DhcpOption.RenewalTime, LEASE_SECONDS / 2);
    add(DhcpOption.RebindingTime, LEASE_SECONDS * 7 / 8);
  }
  add(DhcpOption.SubnetMask, subnet.netmask); // RFC 2132 §3.3: before the router
  add(DhcpOption.Router, subnet.address);
  add(DhcpOption.DnsServer, subnet.address);
  add(DhcpOption.BroadcastAddress, broadcastAddressOf(subnet));
  add(DhcpOption.NtpServer, subnet.address);
  return options.set(DhcpOption.Mtu, uint32(mtu).subarray(2));
}
