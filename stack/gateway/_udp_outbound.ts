// Carries a guest's datagrams to the upstream, as a NAT would (RFC 4787).

import { EMPTY } from "../../internal/bytes.ts";
import { checkBytes, checkRange } from "../../internal/checks.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import { UnreachableCode } from "../../ipv4/mod.ts";
import type { Path } from "../_context.ts";
import { Account, type Allowance } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import { PREPAID_SIZE } from "../socket/_inbox.ts";
import { MAX_UDP_PAYLOAD, type UdpEndpoint } from "../socket/_udp_endpoint.ts";
import type { DialOptions, Upstream } from "../upstream.ts";
import { dial, lock } from "./_dial.ts";
import { type Channel, resetChannel } from "./_splice.ts";

/** A resolver uses a new port for each query, so its flows would pile up (RFC 4787 §4.3). */
const DNS_IDLE_MS = 10_000;

/** Starts a flow with the guest's `first` datagram, and passes datagrams until `onEnd`. */
export async function carryUdp(
  first: Uint8Array,
  path: Path,
  nic: NetworkInterface,
  upstream: Upstream,
  onEnd: () => void,
): Promise<void> {
  const { source, release } = nic.udp.holdSocket(path);
  const memory = new Account(nic.udp.datagramMemory);
  let endpoint: UdpEndpoint | undefined;
  try {
    endpoint = nic.udp.open(path, { isExpendable: true });
    endpoint.receive(first);
    if (!endpoint.isClosed) await relay(endpoint, nic, upstream, source, memory);
  } catch (error) {
    if (error instanceof TypeError) nic.context.monitor.reportError(error);
    if (!endpoint?.isClosed) nic.packets.refuseUdp(path, icmpCodeFor(error), EMPTY);
    endpoint?.close(error instanceof Error ? error : undefined);
  }
  release();
  memory.close();
  onEnd();
}

/** Resolves once the flow has ended or fallen silent. */
async function relay(
  endpoint: UdpEndpoint,
  nic: NetworkInterface,
  upstream: Upstream,
  source: object,
  memory: Account,
): Promise<void> {
  const target = { ...endpoint.flow.localAddress };
  const onOtherPort = (data: Uint8Array, port: number) => {
    const localPort = checkRange("port", port, 0, 0xffff);
    if (fitsInUdp(data)) endpoint.send(data, { ...endpoint.path, localPort });
  };
  const open = (how: DialOptions) => upstream.connectUdp!(target, { ...how, source, onOtherPort });
  const outside = await dial(endpoint, nic, memory, open);
  const stopWatching = closeWhenIdle(endpoint, nic);
  const guest = lock(endpoint.flow);
  try {
    await Promise.race([
      passDatagrams(guest, outside, endpoint.memory),
      passDatagrams(outside, guest, endpoint.memory),
      new Promise<void>((resolve) => endpoint.isClosed ? resolve() : endpoint.onEnd = resolve),
    ]);
    endpoint.close();
  } finally {
    stopWatching();
    resetChannel(outside);
  }
}

/** Returns a function that calls it off. */
function closeWhenIdle(endpoint: UdpEndpoint, { clock, context }: NetworkInterface): () => void {
  const { limits, monitor } = context;
  const isDns = endpoint.path.localPort === 53;
  const idleMs = Math.min(limits.udpIdleMs, isDns ? DNS_IDLE_MS : Infinity);
  // Or a slow dial would use up the time in which the first datagram is to be answered.
  const openedAt = clock.now();
  let cancelTimer = ignore;
  const watch = () => {
    const left = Math.max(openedAt, endpoint.activeAt) + idleMs - clock.now();
    if (left > 0) return void (cancelTimer = clock.schedule(left, watch));
    monitor.reportLimit("udpIdleMs");
    endpoint.close();
  };
  watch();
  return () => cancelTimer();
}

async function passDatagrams(from: Channel, to: Channel, memory: Allowance): Promise<void> {
  // A datagram lives in a frame of its own, or an idle loop would keep the last one alive.
  const pass = async (): Promise<boolean> => {
    const { done, value } = await from.reader.read();
    if (done) return false;
    if (!fitsInUdp(value)) return true;
    const charge = value.length > PREPAID_SIZE ? value.length : 0;
    if (memory.change(charge)) {
      await to.writer.write(value);
      memory.change(-charge);
    }
    return true;
  };
  while (await pass());
}

function fitsInUdp(data: Uint8Array): boolean {
  return checkBytes(data, "An upstream's datagram").length <= MAX_UDP_PAYLOAD;
}

function icmpCodeFor(error: unknown): number {
  const code = error instanceof NetworkError && error.code;
  if (code === "refused") return UnreachableCode.Port;
  return code === "blocked" || code === "limit" ? UnreachableCode.Prohibited : UnreachableCode.Host;
}
