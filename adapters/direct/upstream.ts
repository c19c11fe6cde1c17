import { copy } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import {
  checkMethods,
  checkOptions,
  checkRange,
  checkType,
  type OptionTypes,
} from "../../internal/checks.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { printable } from "../../internal/text.ts";
import type { DialOptions, Upstream } from "../../stack/mod.ts";
import { lookupBySource } from "../_lookup/source_lookup.ts";
import { systemLookup } from "../_lookup/system_lookup.ts";
import { checkRuntime } from "../_node/runtime.ts";
import { runtimeSockets } from "../_node/sockets.ts";
import type { Lookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import type { Destination, DestinationLists } from "../_policy/restrictions.ts";
import { diallerOn } from "../_sockets/dialler.ts";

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
  /** Beyond this many unread bytes, a flow drops its oldest datagram. 256 KiB by default. */
  maxDatagramQueueSize?: number;
  /** The source of timers. */
  clock?: Clock;
}

const OPTION_TYPES: OptionTypes<DirectUpstreamOptions> = {
  allow: "any",
  only: "any",
  deny: "any",
  lookup: "function",
  dialler: "any",
  connectTimeoutMs: "any",
  maxDatagramQueueSize: "any",
  clock: "any",
};

type OnOtherPort = NonNullable<DialOptions["onOtherPort"]>;
/** Tries one checked IP address. */
type Attempt<Result> = (
  address: string,
  options: DialOptions & { signal: AbortSignal },
) => Promise<Result>;

/** How long a silent address may hold up the next one. */
const ATTEMPT_TIMEOUT_MS = 3000;

/** An upstream on the host's sockets. It dials only addresses that the destination policy passed. */
export function directUpstream(options: DirectUpstreamOptions = {}): Required<Upstream> {
  checkRuntime();
  const { clock = systemClock, connectTimeoutMs = 30_000 } = checkOptions(options, OPTION_TYPES);
  checkRange("connectTimeoutMs", connectTimeoutMs, 1, Infinity);
  checkMethods(clock, "clock", "schedule");
  const lookup = options.lookup ?? systemLookup;
  const policy = new DestinationPolicy(options);
  const dialler: Upstream = options.dialler ??
    diallerOn(runtimeSockets(), options.maxDatagramQueueSize);
  checkMethods(dialler, "dialler", "connect");
  const lookupFor = lookupBySource();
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
    const subject = subjectOf(target);
    if (!Number.isInteger(port) || port < 1 || port > 0xffff) {
      throw new NetworkError("refused", `Cannot reach ${subject}: no such port`);
    }
    return await reach<ByteStream>({ hostname, port }, dial, async (address, options) => {
      const onOtherPort = dial.onOtherPort && judgeOtherPorts(hostname, address, dial.onOtherPort);
      const stream = await dialler[method]?.({ hostname: address, port }, {
        ...options,
        onOtherPort,
      });
      if (!stream) throw new NetworkError("refused", `Cannot reach ${subject}: UDP is not carried`);
      if (options.signal.aborted) stream.readable.cancel().catch(ignore);
      return stream;
    });
  }

  async function ping(hostname: string, dial: DialOptions = {}): Promise<void> {
    if (closed) throw closed;
    checkType(hostname, "hostname", "string");
    await reach(
      { hostname },
      dial,
      async (address, options) => await dialler.ping?.(address, options),
    );
  }

  /** Checks `target`, and tries its addresses in turn, until the deadline or `close`. */
  async function reach<Result>(
    target: Destination,
    { lookup: gatewayLookup, ...dial }: DialOptions,
    attempt: Attempt<Result>,
  ): Promise<Result> {
    const subject = subjectOf(target);

    async function tryEach(signal: AbortSignal): Promise<Result> {
      const findAddresses = async (name: string) => await gatewayLookup?.(name) ?? lookup(name);
      const addresses = await policy.check(target, {
        lookup: lookupFor(dial.source, findAddresses),
        onRefusal: dial.onRefusal,
      });
      // IPv4 first: a host's IPv6 is more often broken, and UDP would not show it.
      addresses.sort((a, b) => Number(a.includes(":")) - Number(b.includes(":")));
      const limit = { subject, timeoutMs: ATTEMPT_TIMEOUT_MS, clock, signal };
      const failures: unknown[] = [];
      for (const [index, address] of addresses.entries()) {
        signal.throwIfAborted();
        const start = (signal: AbortSignal) => attempt(address, { ...dial, signal });
        try {
          return await (index === addresses.length - 1
            ? start(signal)
            : withDeadline(limit, start));
        } catch (error) {
          failures.push(error);
        }
      }
      // That the host lacks one family says less than what happened in the other.
      throw failures.find((error) => (error as NetworkError)?.code !== "unreachable") ??
        failures[0];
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
    ping,
    judgeName: (name) => policy.judgeName(name),
    close() {
      closed ??= new NetworkError("closed", "The upstream is closed");
      for (const controller of opening) controller.abort(closed);
      dialler.close?.();
    },
  };
}

function subjectOf({ hostname, port }: Destination): string {
  return printable(port === undefined ? hostname : `${hostname} port ${port}`);
}
