// Carries a guest's datagrams to the upstream.

import { checkBytes, EMPTY } from "../../internal/bytes.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import { UnreachableCode } from "../../ipv4/mod.ts";
import type { Path } from "../_context.ts";
import type { Account } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import { UdpEndpoint } from "../socket/_udp_endpoint.ts";
import type { DialOptions, Upstream } from "../upstream.ts";
import { dial, lock } from "./_dial.ts";
import { type Channel, resetChannel } from "./_splice.ts";

/** A resolver uses a new port for each query, so its flows would pile up. */
const DNS_IDLE_MS = 10_000;
const MAX_UDP_PAYLOAD = 65_507;
const SOCKETS = new WeakMap<NetworkInterface, Map<string, object>>();

/** Starts a flow with the guest's `first` datagram, and passes datagrams until `onEnd`. */
export function carryUdp(
  first: Uint8Array,
  path: Path,
  nic: NetworkInterface,
  upstream: Upstream,
  onEnd: () => void,
): void {
  let endpoint: UdpEndpoint | undefined;
  const refuse = (error: unknown) => {
    if (error instanceof TypeError) nic.context.monitor.reportError(error);
    if (!endpoint?.isClosed) nic.packets.refuseUdp(path, icmpCodeFor(error), EMPTY);
    endpoint?.close(error instanceof Error ? error : undefined);
    onEnd();
  };
  try {
    endpoint = new UdpEndpoint(nic, path);
    endpoint.receive(first);
    relay(endpoint, nic, upstream).then(onEnd, refuse);
  } catch (error) {
    refuse(error);
  }
}

/** Resolves once the flow has ended or fallen silent. */
async function relay(
  endpoint: UdpEndpoint,
  nic: NetworkInterface,
  upstream: Upstream,
): Promise<void> {
  const { clock, limits, monitor } = nic.context;
  const { flow, account } = endpoint;
  const target = { ...flow.localAddress };
  if (endpoint.isClosed) return;
  const onOtherPort = (data: Uint8Array, localPort: number) => {
    if (!endpoint.isClosed) nic.packets.sendUdp({ ...endpoint.path, localPort }, data);
  };
  const sockets = SOCKETS.get(nic) ?? new Map<string, object>();
  SOCKETS.set(nic, sockets);
  const key = `${endpoint.path.remoteAddress}:${endpoint.path.remotePort}`;
  const source = sockets.get(key) ?? {};
  sockets.set(key, source);
  const open = (how: DialOptions) => upstream.connectUdp!(target, { ...how, source, onOtherPort });
  const outside = await dial(endpoint, nic, account, open);
  const idleMs = Math.min(limits.udpIdleMs, target.port === 53 ? DNS_IDLE_MS : Infinity);
  let cancelTimer = ignore;
  const watch = () => {
    const left = endpoint.activeAt + idleMs - clock.now();
    if (left > 0) return void (cancelTimer = clock.schedule(left, watch));
    monitor.reportLimit("udpIdleMs");
    endpoint.close();
  };
  watch();
  const guest = lock(flow);
  try {
    await Promise.race([
      passDatagrams(guest, outside, account),
      passDatagrams(outside, guest, account),
      new Promise<void>((resolve) => endpoint.isClosed ? resolve() : endpoint.onEnd = resolve),
    ]);
    endpoint.close();
  } finally {
    cancelTimer();
    resetChannel(outside);
  }
}

async function passDatagrams(from: Channel, to: Channel, memory: Account): Promise<void> {
  // A datagram lives in a frame of its own, or an idle loop would keep the last one alive.
  const pass = async (): Promise<boolean> => {
    const { done, value } = await from.reader.read();
    if (done) return false;
    checkBytes(value, "An upstream's datagram");
    const { length } = value;
    if (length <= MAX_UDP_PAYLOAD && memory.reserve(length)) {
      await to.writer.write(value);
      memory.release(length);
    }
    return true;
  };
  while (await pass());
}

function icmpCodeFor(error: unknown): number {
  const code = error instanceof NetworkError && error.code;
  if (code === "refused") return UnreachableCode.Port;
  return code === "blocked" || code === "limit" ? UnreachableCode.Prohibited : UnreachableCode.Host;
}
