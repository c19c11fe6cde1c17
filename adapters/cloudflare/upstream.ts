import { lockStream, StreamController } from "../../internal/byte_stream.ts";
import { checkOptions, checkType } from "../../internal/checks.ts";
import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import { withPort } from "../../internal/hosts.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { Upstream } from "../../stack/mod.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";

/** The part of a socket from `cloudflare:sockets` that is used. */
export interface CloudflareSocket extends ByteStream {
  /** Resolves once the target has answered. */
  readonly opened: Promise<unknown>;
  /** Settles when the connection is over. */
  readonly closed: Promise<void>;
  /** Closes both directions. */
  close(): Promise<void>;
}

/** Options of {@linkcode cloudflareUpstream}. */
export interface CloudflareUpstreamOptions extends DestinationLists {
  /** The function of this name from `cloudflare:sockets`. */
  connect(address: string, options: { allowHalfOpen: boolean }): CloudflareSocket;
  /** Non-public destinations to permit: addresses, CIDR blocks, names or `*.suffix`. */
  allow?: readonly string[];
}

/**
 * An upstream for TCP over a Worker's sockets. A Worker cannot resolve names, so the destination
 * policy judges each as it is spelt, and the platform refuses those that lead to private addresses.
 */
export function cloudflareUpstream(options: CloudflareUpstreamOptions): Upstream {
  checkOptions(options, { connect: "function", allow: "any", only: "any", deny: "any" });
  const connect = checkType(options.connect, "connect", "function");
  const policy = new DestinationPolicy(options);
  return {
    async connect(target, { signal, onRefusal } = {}) {
      const host = policy.restrictions.check(target, onRefusal);
      const [checked = host] = await policy.check(target, { onRefusal });
      signal?.throwIfAborted();
      return streamOf(await open(connect, withPort(checked, target.port), signal));
    },
    async ping(hostname, { onRefusal } = {}) {
      await policy.check({ hostname }, { onRefusal });
    },
    judgeName: (name) => policy.judgeName(name),
  };
}

async function open(
  connect: CloudflareUpstreamOptions["connect"],
  address: string,
  signal?: AbortSignal,
): Promise<CloudflareSocket> {
  let giveUp = ignore;
  try {
    const socket = connect(address, { allowHalfOpen: true });
    socket.closed.catch(ignore);
    return await new Promise((resolve, reject) => {
      giveUp = () => {
        socket.close().catch(ignore);
        reject(signal!.reason);
      };
      signal?.addEventListener("abort", giveUp);
      socket.opened.then(() => resolve(socket), reject);
    });
  } catch (cause) {
    signal?.throwIfAborted();
    // The platform words a refusal, an unknown name and its own veto alike.
    const message = `Cannot reach ${address}: ${messageOf(cause)}`;
    throw new NetworkError("unreachable", message, { cause });
  } finally {
    signal?.removeEventListener("abort", giveUp);
  }
}

/** Only `close` frees a socket, and not even that once its own streams have been aborted. */
function streamOf(socket: CloudflareSocket): ByteStream {
  const channel = lockStream(socket);
  const close = () => void socket.close().catch(ignore);
  Promise.all([channel.readClosed, channel.writeClosed]).then(close, ignore);
  function asReset(cause: unknown): never {
    throw new NetworkError("reset", `Lost the connection: ${messageOf(cause)}`, { cause });
  }
  return new StreamController({
    read: () => channel.read().catch(asReset),
    write: (chunk) => channel.write(chunk).catch(asReset),
    closeWrite: () => channel.closeWrite().catch(asReset),
    reset: close,
  }).stream;
}
