// Stateless DHCPv6 (RFC 8415 §6.1), for guests that do not read DNS servers from advertisements.

import { asView } from "../../internal/bytes.ts";
import { setUint128 } from "../../internal/uint128.ts";
import { setUint48 } from "../../internal/uint48.ts";
import {
  decodeDhcpv6,
  Dhcpv6MessageType,
  Dhcpv6OptionCode as Code,
  encodeDhcpv6,
  encodeDhcpv6Options,
} from "../../udp/mod.ts";
import { GATEWAY } from "./_addresses.ts";

/** ff02::1:2, where clients send. */
export const ALL_DHCP_SERVERS = 0xff02n << 112n | 0x1_0002n;
/** A DUID made of an Ethernet address (RFC 8415 §11.4). */
const DUID_LL_ETHERNET = 0x0003_0001;
/** RFC 8415 §11.1. */
const MAX_DUID_LENGTH = 130;
/** RFC 5908 §4.1. */
const NTP_SERVER_ADDRESS = 1;
const LEASE_OPTIONS: number[] = [
  Code.NonTemporaryAddresses,
  Code.TemporaryAddresses,
  Code.DelegatedPrefixes,
];

/** The reply of the server at `mac`, if one is due. Throws a `DecodeError` on a malformed request. */
export function answerDhcpv6(request: Uint8Array, mac: number): Uint8Array | undefined {
  const { type, xid, options } = decodeDhcpv6(request);
  const serverId = new Uint8Array(10);
  asView(serverId).setUint32(0, DUID_LL_ETHERNET);
  setUint48(asView(serverId), 4, mac);

  // RFC 8415 §16.12.
  const isForOthers = options.some(({ code, data }) =>
    LEASE_OPTIONS.includes(code) || (code === Code.ServerId && data.join() !== serverId.join())
  );
  const clientId = options.find(({ code }) => code === Code.ClientId);
  if (type !== Dhcpv6MessageType.InformationRequest || isForOthers) return;
  if (clientId && clientId.data.length > MAX_DUID_LENGTH) return;

  const gateway = new Uint8Array(16);
  setUint128(asView(gateway), 0, GATEWAY);
  const ntpServer = encodeDhcpv6Options([{ code: NTP_SERVER_ADDRESS, data: gateway }]);
  return encodeDhcpv6({
    type: Dhcpv6MessageType.Reply,
    xid,
    options: [
      ...clientId ? [clientId] : [],
      { code: Code.ServerId, data: serverId },
      { code: Code.DnsServers, data: gateway },
      { code: Code.SntpServers, data: gateway },
      { code: Code.NtpServer, data: ntpServer },
    ],
  });
}
