import { decodeNtp, encodeNtp, NtpMode, toNtpTime } from "../../udp/mod.ts";
import type { InboundPacket, UdpReceiver } from "../network/_network_interface.ts";

/** Ports of services that answer anything, and would answer an echo for ever. */
const CHATTY_PORTS = [0, 7, 8, 13, 17, 19, 37];
/** traceroute counts up from one port, with three probes to each of 30 hops. */
const FIRST_PROBE_PORT = 33_434;
const LAST_PROBE_PORT = 33_534;
/** The lowest TTL that any system gives to ordinary packets, as 4.3BSD did. */
const MIN_USUAL_TTL = 30;

/** RFC 862. */
export const echoServer: UdpReceiver = (data, path, nic) => {
  if (!CHATTY_PORTS.includes(path.remotePort)) nic.senderFor(path).sendUdp(path, data);
};

/** Tells the host's time of day (RFC 4330 §6). */
export const ntpServer: UdpReceiver = (data, path, nic) => {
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
  nic.senderFor(path).sendUdp(path, reply);
};

/**
 * Answers a packet for the outside, if it is a probe of traceroute. No upstream carries ICMP errors,
 * so the route is the gateway and then the destination.
 */
export function tracerouteServer(packet: InboundPacket, port: number): UdpReceiver | undefined {
  const { hopLimit } = packet;
  const isProbePort = port >= FIRST_PROBE_PORT && port <= LAST_PROBE_PORT;
  const isProbe = hopLimit <= 2 || (isProbePort && hopLimit < MIN_USUAL_TTL);
  return isProbe ? () => packet.refuse(hopLimit <= 1 ? "hops" : "port") : undefined;
}
