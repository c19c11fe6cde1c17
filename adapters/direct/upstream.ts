import { copy } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { checkRange, checkType } from "../../internal/checks.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { printable } from "../../internal/text.ts";
import type { DialOptions, Upstream } from "../../stack/mod.ts";
import { checkRuntime } from "../_node/runtime.ts";
import type { Lookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";
import { lookupBySource } from "./_source_lookup.ts";
import { socketDialler, systemLookup } from "./_system.ts";

/** Options of {@linkcode directUpstream}. */
export interface DirectUpstreamOptions extends DestinationLists {
  /** Non-public destinations to permit: addresses, CIDR blocks, names or `*.suffix`. */
  allow?: readonly string[];
  /** Finds the addresses of a name, in place of the system's resolver. */
  lookup?: Lookup;
  /** Opens connections in place of the host's sockets. It is only given checked IP addresses. */
  dialler?: Upstream;
  /** How long the lookup and the connection may take together. 30 seconds by default. */
  connectTimeoutMs?: number;
  /** How many bytes of unread datagrams a flow holds before it drops more. 256 KiB by default. */
  maxDatagramQueueSize?: number;
  /** The source of timers. */
  clock?: Clock;
}

type OnOtherPort = NonNullable<DialOptions["onOtherPort"]>;

/** How long a silent address may hold up the next one. */
const ATTEMPT_TIMEOUT_MS = 3000;

/** An upstream on the host's sockets. It dials only addresses that the destination policy passed. */
export function directUpstream(
  options: DirectUpstreamOptions = {},
): Required<Omit<Upstream, "ping">> {
  checkRuntime();
  const { lookup = systemLookup, clock = systemClock, connectTimeoutMs = 30_000 } = options;
  checkRange("connectTimeoutMs", connectTimeoutMs, 1, Infinity);
  checkType(lookup, "lookup", "function");
  if (typeof clock?.schedule !== "function") throw new TypeError("clock must be a Clock");
  const policy = new DestinationPolicy(options);
  const dialler: Upstream = options.dialler ?? socketDialler(options.maxDatagramQueueSize);
  if (typeof dialler.connect !== "function") throw new TypeError("dialler must be an Upstream");
  const lookupFor = lookupBySource(lookup);
  const opening = new Set<AbortController>();
  let closed: NetworkError | undefined;

  /** Lets a datagram in from another port of `address` only if that port could be written to. */
  function judgeOtherPorts(hostname: string, address: string, take: OnOtherPort): OnOtherPort {
    const lookup = () => Promise.resolve([address]);
    return (data, port) => {
      const datagram = copy(data);
      policy.check({ hostname, port }, { lookup }).then(() => take(datagram, port)).catch(ignore);
    };
  }

  async function open(method: "connect" | "connectUdp", target: Address, dial: DialOptions = {}) {
    if (closed) throw closed;
    const { hostname, port } = target;
    checkType(hostname, "hostname", "string");
    checkType(port, "port", "number");
    const subject = printable(`${hostname} port ${port}`);
    if (!Number.isInteger(port) || port < 1 || port > 0xffff) {
      throw new NetworkError("refused", `Cannot reach ${subject}: no such port`);
    }

    async function attempt(address: string, signal: AbortSignal): Promise<ByteStream> {
      const onOtherPort = dial.onOtherPort && judgeOtherPorts(hostname, address, dial.onOtherPort);
      const stream = await dialler[method]?.({ hostname: address, port }, {
        ...dial,
        signal,
        onOtherPort,
      });
      if (!stream) throw new NetworkError("refused", `Cannot reach ${subject}: UDP is not carried`);
      if (signal.aborted) stream.readable.cancel().catch(ignore);
      return stream;
    }

    async function tryEach(signal: AbortSignal): Promise<ByteStream> {
      const addresses = await policy.check(target, {
        lookup: lookupFor(dial.source),
        onRefusal: dial.onRefusal,
      });
      // IPv4 first: a host's IPv6 is more often broken, and UDP would not show it.
      addresses.sort((a, b) => Number(a.includes(":")) - Number(b.includes(":")));
      const limit = { subject, timeoutMs: ATTEMPT_TIMEOUT_MS, clock, signal };
      let firstFailure: unknown;
      for (const [index, address] of addresses.entries()) {
        signal.throwIfAborted();
        try {
          if (index === addresses.length - 1) return await attempt(address, signal);
          return await withDeadline(limit, (signal) => attempt(address, signal));
        } catch (error) {
          firstFailure ??= error;
        }
      }
      throw firstFailure;
    }

    dial.signal?.throwIfAborted();
    const controller = new AbortController();
    const { signal } = controller;
    const abort = () => controller.abort(dial.signal?.reason);
    dial.signal?.addEventListener("abort", abort);
    opening.add(controller);
    try {
      return await withDeadline({ subject, timeoutMs: connectTimeoutMs, clock, signal }, tryEach);
    } finally {
      opening.delete(controller);
      dial.signal?.removeEventListener("abort", abort);
    }
  }

  return {
    connect: (target, dial) => open("connect", target, dial),
    connectUdp: (target, dial) => open("connectUdp", target, dial),
    carriesUdp: () => dialler.connectUdp !== undefined,
    judgeName: (name) => policy.judgeName(name),
    close() {
      closed ??= new NetworkError("closed", "The upstream is closed");
      for (const controller of opening) controller.abort(closed);
      dialler.close?.();
    },
  };
}
