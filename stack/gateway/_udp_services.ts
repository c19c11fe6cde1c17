import { IcmpType, type Ipv4Packet, UnreachableCode } from "../../ipv4/mod.ts";
import { decodeNtp, encodeNtp, NtpMode, toNtpTime } from "../../udp/mod.ts";
import type { UdpReceiver } from "../link/_network_interface.ts";

/** Ports of services that answer anything, and would answer an echo for ever. */
const CHATTY_PORTS = [0, 7, 8, 13, 17, 19, 37];
/** traceroute counts up from one port, with three probes to each of 30 hops. */
const FIRST_PROBE_PORT = 33_434;
const LAST_PROBE_PORT = 33_534;
/** The lowest TTL that any system gives to ordinary packets, as 4.3BSD did. */
const MIN_USUAL_TTL = 30;
const TTL_EXCEEDED = { type: IcmpType.TimeExceeded, code: 0 };
const PORT_UNREACHABLE = { type: IcmpType.Unreachable, code: UnreachableCode.Port };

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

/**
 * Answers a packet for the outside, if it is a probe of traceroute. No upstream carries ICMP, so
 * the route is the `router` and then the destination.
 */
export function tracerouteServer(
  packet: Ipv4Packet,
  port: number,
  router: number,
): UdpReceiver | undefined {
  const { ttl } = packet;
  const isUsualProbe = port >= FIRST_PROBE_PORT && port <= LAST_PROBE_PORT && ttl < MIN_USUAL_TTL;
  if (ttl > 2 && !isUsualProbe) return;
  return (_data, path, { packets }) => {
    if (ttl <= 1) packets.sendIcmpError({ ...path, localAddress: router }, packet, TTL_EXCEEDED);
    else packets.sendIcmpError(path, packet, PORT_UNREACHABLE);
  };
}
