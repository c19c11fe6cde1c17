/**
 * A link on a Linux TAP device. It needs Deno with `--allow-ffi`, and root or CAP_NET_ADMIN.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { tapLink } from "@guestwire/guestwire/adapters/tap";
 *
 * // As root: gateway.attach(tapLink("tap0", { offload: true }));
 * assert.throws(() => tapLink("not a device name"), /Cannot name a device/);
 * ```
 *
 * @module
 */

import type { Link } from "../../stack/mod.ts";
import { TapDevice } from "../_linux/tap_device.ts";
import { linkOnDevice } from "../_linux/tap_link.ts";

export type { Link, LinkListener, Offload } from "../../stack/mod.ts";

/** Options of {@linkcode tapLink}. */
export interface TapLinkOptions {
  /** Trades TCP segments of up to 64 KiB with the kernel, without checksums, whatever the MTU. */
  offload?: boolean;
}

/**
 * Creates a TAP device, which lasts until the link is closed. It starts down, and keeps working
 * when taken down or moved to another network namespace.
 */
export function tapLink(name: string, { offload = false }: TapLinkOptions = {}): Link {
  const device = new TapDevice(name, offload);
  return linkOnDevice(device, name, offload);
}
