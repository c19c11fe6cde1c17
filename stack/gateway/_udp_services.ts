import { UnreachableCode } from "../../ipv4/mod.ts";
import { decodeNtp, encodeNtp, NtpMode, toNtpTime } from "../../udp/mod.ts";
import type { DnsService } from "../dns/_service.ts";
import type { NetworkInterface, UdpReceiver } from "../link/_network_interface.ts";

/** Ports of services that answer anything, and would answer an echo for ever. */
const CHATTY_PORTS = [0, 7, 8, 13, 17, 19, 37];

/** RFC 862. */
export const echoServer: UdpReceiver = (data, path, { packets }) => {
  if (!CHATTY_PORTS.includes(path.remotePort)) packets.sendUdp(path, data);
};

/** Tells the host's time of day (RFC 4330 §6). */
export const ntpServer: UdpReceiver = (data, path, { packets }) => {
  const { mode, version, poll, transmitTime } = decodeNtp(data);
  // Windows asks as a symmetric peer.
  if (mode !== NtpMode.Client && mode !== NtpMode.SymmetricActive) return;
  const now = toNtpTime(Date.now());
  const reply = encodeNtp({
    leap: 0,
    version,
    mode: mode + 1,
    stratum: 1,
    poll,
    precision: -10,
    rootDelay: 0,
    rootDispersion: 0,
    referenceId: 0x4c4f434c, // "LOCL"
    referenceTime: now,
    originTime: transmitTime,
    receiveTime: now,
    transmitTime: now,
  });
  packets.sendUdp(path, reply);
};

/** Serves DNS over UDP, with a bound on each link's unanswered queries. */
export function dnsServer(dns: DnsService): UdpReceiver {
  const pending = new WeakMap<NetworkInterface, number>();
  const count = (nic: NetworkInterface, step: number) =>
    pending.set(nic, (pending.get(nic) ?? 0) + step);
  return (data, path, nic) => {
    const { limits, monitor } = nic.context;
    if ((pending.get(nic) ?? 0) >= limits.maxDnsQueries) {
      monitor.reportLimit("maxDnsQueries");
      return nic.packets.refuseUdp(path, UnreachableCode.Port, data);
    }
    count(nic, 1);
    dns.answer(data, "udp").then((response) => {
      count(nic, -1);
      if (response) nic.packets.sendUdp(path, response);
    }).catch(monitor.reportError);
  };
}
