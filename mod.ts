/**
 * A network for emulated machines: a gateway that turns their Ethernet frames into an upstream's
 * connections, and a host to script against it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createCable, createGateway, createHost } from "@guestwire/guestwire";
 *
 * const [gateway, guest] = [createGateway(), createHost()];
 * const [left, right] = createCable();
 * gateway.attach(left);
 * guest.attach(right);
 * gateway.serve({ hostname: "app.internal" }, () => new Response("Hello, guest"));
 *
 * await guest.requestLease();
 * const response = await guest.fetch("http://app.internal/");
 * assert.equal(await response.text(), "Hello, guest");
 * gateway.close();
 * ```
 *
 * @module
 */

export type { DnsQuestion, DnsRecord, DnsRecordData, DnsType } from "./dns/mod.ts";
export type { Clock } from "./internal/clock.ts";
export { NetworkError, type NetworkErrorCode } from "./internal/errors.ts";
export type { Address, ByteStream, DatagramFlow } from "./internal/streams.ts";
export { createCable } from "./stack/link/cable.ts";
export type * from "./stack/events.ts";
export { createGateway } from "./stack/gateway/gateway.ts";
export type * from "./stack/gateway/types.ts";
export { createHost, type Host, type HostOptions } from "./stack/host/host.ts";
export type { Limits } from "./stack/limits.ts";
export type * from "./stack/link/types.ts";
export {
  fixedResolver,
  type Resolution,
  type Resolver,
  tableResolver,
  upstreamResolver,
} from "./stack/dns/resolvers.ts";
export * from "./stack/routing.ts";
export type * from "./stack/socket/types.ts";
export type * from "./stack/stack.ts";
export type * from "./stack/upstream.ts";
export type { TcpSettings, TcpState } from "./tcp/mod.ts";
