/**
 * Networks a v86 emulator: a link to its card, and one call that replaces its built-in backends.
 * Nothing here imports the `v86` package.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createGateway } from "@guestwire/guestwire";
 * import { fetchUpstream } from "@guestwire/guestwire/adapters/fetch";
 * import { v86Link } from "@guestwire/guestwire/adapters/v86";
 *
 * // Stands in for `new V86({ net_device: { type: "virtio" }, … })`.
 * const emulator = { add_listener() {}, remove_listener() {}, is_running: () => false };
 *
 * const gateway = createGateway({ upstream: fetchUpstream() });
 * gateway.attach(v86Link(emulator));
 * assert.equal(gateway.address, "192.168.86.1");
 * gateway.close();
 * ```
 *
 * @module
 */

export type { Clock } from "../../internal/clock.ts";
export type { Gateway, GatewayOptions } from "../../stack/mod.ts";
export type { Link, LinkListener, Offload } from "../../stack/mod.ts";
export type { CertificateAuthority } from "../../tls/mod.ts";
export type { FetchUpstreamOptions } from "../fetch/mod.ts";
export { connectV86, type ConnectV86Options, type V86NetDevice } from "./connect.ts";
export type { V86Emulator } from "./emulator.ts";
export { v86Link, type V86LinkOptions } from "./link.ts";
export type { WispUpstreamOptions } from "../wisp/mod.ts";
