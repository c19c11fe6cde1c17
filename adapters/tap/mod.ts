/**
 * A link on a Linux TAP device, and sockets on the same loop. The link needs Deno with
 * `--allow-ffi`, and root or CAP_NET_ADMIN.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { directUpstream } from "@guestwire/guestwire/adapters/direct";
 * import { epollDialler, tapLink } from "@guestwire/guestwire/adapters/tap";
 *
 * const upstream = directUpstream({ dialler: epollDialler() });
 * // As root: createGateway({ upstream }).attach(tapLink("tap0", { offload: true }));
 * assert.throws(() => tapLink("not a device name"), /Cannot name a device/);
 * upstream.close();
 * ```
 *
 * @module
 */

import { checkOptions } from "../../internal/checks.ts";
import type { Link, Upstream } from "../../stack/mod.ts";
import { hasLibc } from "../_linux/libc.ts";
import { ping } from "../_linux/ping.ts";
import { openTapDevice } from "../_linux/tap_device.ts";
import { linkOnDescriptor } from "../_linux/tap_link.ts";
import { connectTcp } from "../_linux/tcp_socket.ts";
import { checkRoute, openUdp } from "../_linux/udp_socket.ts";
import { runtimeSockets } from "../_node/sockets.ts";
import { diallerOn } from "../_sockets/dialler.ts";

export type { Link, LinkListener, Offload, Upstream } from "../../stack/mod.ts";

/** Options of {@linkcode tapLink}. */
export interface TapLinkOptions {
  /** Trades TCP segments of up to 64 KiB with the kernel, without checksums, in both families. */
  offload?: boolean;
}

/** Options of {@linkcode epollDialler}. */
export interface EpollDiallerOptions {
  /** Beyond this many unread bytes, a flow drops its oldest datagram. 256 KiB by default. */
  maxDatagramQueueSize?: number;
}

/**
 * Creates a TAP device, which lasts until the link is closed. It starts down, and keeps working
 * when taken down or moved to another network namespace.
 */
export function tapLink(name: string, options: TapLinkOptions = {}): Link {
  const offload = checkOptions(options, { offload: "boolean" }).offload ?? false;
  return linkOnDescriptor(openTapDevice(name, offload), { name, offload });
}

/**
 * The `dialler` for `directUpstream` whose sockets share one epoll loop with the TAP devices. It has
 * no policy of its own, and `--allow-net` does not bind it. Without Linux, Deno or `--allow-ffi`, it
 * uses the runtime's sockets.
 */
export function epollDialler(options: EpollDiallerOptions = {}): Upstream {
  const { maxDatagramQueueSize } = checkOptions(options, { maxDatagramQueueSize: "any" });
  const sockets = hasLibc() ? { connectTcp, checkRoute, openUdp, ping } : runtimeSockets();
  return diallerOn(sockets, maxDatagramQueueSize);
}
