// Carries a guest's connections to the upstream.

import { checkBytes, EMPTY } from "../../internal/bytes.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { UnreachableCode } from "../../ipv4/mod.ts";
import type { Path } from "../_context.ts";
import { Account } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import type { TcpEndpoint } from "../socket/_tcp_endpoint.ts";
import { UdpEndpoint } from "../socket/_udp_endpoint.ts";
import type { DialOptions, Upstream } from "../upstream.ts";
import { type Channel, resetChannel, Splice } from "./_splice.ts";

/** A resolver uses a new port for each query, so its flows would pile up. */
const DNS_IDLE_MS = 10_000;
const MAX_UDP_PAYLOAD = 65_507;

function lock(stream: ByteStream): Channel {
  if (!stream?.readable || !stream.writable) {
    throw new TypeError("An upstream must resolve to { readable, writable }");
  }
  return { reader: stream.readable.getReader(), writer: stream.writable.getWriter() };
}

/** Opens a connection in time, and resets one that opens after its guest has stopped waiting. */
async function dial(
  endpoint: { onEnd: () => void },
  { context: { clock, limits, monitor } }: NetworkInterface,
  memory: Account,
  open: (options: DialOptions) => Promise<ByteStream>,
): Promise<Channel> {
  const guestLeft = new AbortController();
  endpoint.onEnd = () => guestLeft.abort(new NetworkError("closed", "The guest hung up"));
  const timeoutMs = limits.connectTimeoutMs;
  const deadline = { subject: "the upstream", timeoutMs, clock, signal: guestLeft.signal };
  let opening: Promise<Channel> | undefined;
  const start = async (signal: AbortSignal) => {
    signal.addEventListener("abort", () => {
      if (!guestLeft.signal.aborted) monitor.reportLimit("connectTimeoutMs");
    });
    return lock(await open({ signal, memory, onLimit: monitor.relayLimit }));
  };
  try {
    return await withDeadline(deadline, (signal) => opening = start(signal));
  } catch (cause) {
    opening?.then((outside) => resetChannel(outside, cause), ignore);
    if (cause instanceof NetworkError) throw cause;
    monitor.reportError(cause);
    throw new NetworkError("unreachable", messageOf(cause), { cause });
  } finally {
    endpoint.onEnd = ignore;
  }
}

/** Answers the guest's SYN once the upstream has opened, then copies both ways until `onEnd`. */
export function carryTcp(
  endpoint: TcpEndpoint,
  nic: NetworkInterface,
  upstream: Upstream,
  onEnd: () => void,
): void {
  const memory = new Account(nic.memory);
  const target = { ...endpoint.localAddress };
  dial(endpoint, nic, memory, (options) => upstream.connect(target, options)).then(
    (outside) => endpoint.drive(new Splice(endpoint, nic, outside, memory, onEnd)),
    (error) => {
      endpoint.abort(error);
      memory.close();
      onEnd();
    },
  );
}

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
  const outside = await dial(endpoint, nic, account, (how) => upstream.connectUdp!(target, how));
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
