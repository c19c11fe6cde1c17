// Passes datagrams between a guest's flow and an upstream's.

import { type Channel, lockStream } from "../../internal/byte_stream.ts";
import { checkBytes, checkRange } from "../../internal/checks.ts";
import { PREPAID_SIZE } from "../../internal/datagram_queue.ts";
import { ignore } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import type { LinkContext } from "../socket/_link_context.ts";
import { MAX_UDP_PAYLOAD, type UdpEndpoint } from "../socket/_udp_endpoint.ts";

/** A resolver uses a new port for each query, so its flows would pile up (RFC 4787 §4.3). */
const DNS_IDLE_MS = 10_000;

/** Resolves once the flow has ended or fallen silent. */
export async function relayUdp(
  endpoint: UdpEndpoint,
  outside: Channel,
  link: LinkContext,
): Promise<void> {
  const stopWatching = closeWhenIdle(endpoint, link);
  const guest = lockStream(endpoint.flow);
  try {
    await Promise.race([
      passDatagrams(guest, outside, endpoint.memory),
      passDatagrams(outside, guest, endpoint.memory),
      guest.writeClosed.catch(ignore),
    ]);
    endpoint.close();
  } finally {
    stopWatching();
    outside.reset(undefined);
  }
}

/** Sends the guest a datagram that came from another `port` of the flow's target. */
export function sendFromPort(endpoint: UdpEndpoint, data: Uint8Array, port: number): void {
  const localPort = checkRange("port", port, 0, 0xffff);
  const { length } = checkBytes(data, "An upstream's datagram");
  if (length <= MAX_UDP_PAYLOAD) endpoint.send(data, { ...endpoint.path, localPort });
}

/** Returns a function that calls it off. */
function closeWhenIdle(endpoint: UdpEndpoint, { clock, context }: LinkContext): () => void {
  const { limits, monitor } = context;
  const isDns = endpoint.path.localPort === 53;
  const idleMs = Math.min(limits.udpIdleMs, isDns ? DNS_IDLE_MS : Infinity);
  const watch = () => {
    const leftMs = endpoint.activeAt + idleMs - clock.now();
    if (leftMs > 0) return void (cancelTimer = clock.schedule(leftMs, watch));
    monitor.reportLimit("udpIdleMs");
    endpoint.close();
  };
  // From now, or a slow dial would use up the time in which the first datagram is to be answered.
  let cancelTimer = clock.schedule(idleMs, watch);
  return () => cancelTimer();
}

async function passDatagrams(from: Channel, to: Channel, memory: Account): Promise<void> {
  // A datagram lives in a frame of its own, or an idle loop would keep the last one alive.
  const pass = async (): Promise<boolean> => {
    const datagram = await from.read();
    if (!datagram) return false;
    const charge = datagram.length > PREPAID_SIZE ? datagram.length : 0;
    if (datagram.length <= MAX_UDP_PAYLOAD && memory.reserve(charge)) {
      await to.write(datagram);
      memory.release(charge);
    }
    return true;
  };
  while (await pass());
}
