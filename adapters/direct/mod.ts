/**
 * TCP, UDP, ping, name lookups and published ports on the host's own sockets, in Deno and Node.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { directUpstream } from "@guestwire/guestwire/adapters/direct";
 *
 * const upstream = directUpstream({ allow: ["192.168.1.0/24"] });
 * await assert.rejects(upstream.connect({ hostname: "localhost", port: 22 }), { code: "blocked" });
 * upstream.close();
 * ```
 *
 * @module
 */
export type { DnsQuestion, DnsRecord, DnsRecordData, DnsType } from "../../dns/mod.ts";
export type { Clock } from "../../internal/clock.ts";
export type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type { Resolution, Resolver } from "../../stack/mod.ts";
export type { DialOptions, MemoryAccount, NameVerdict, Upstream } from "../../stack/mod.ts";
export type { Lookup } from "../_policy/lookup.ts";
export type { DestinationLists } from "../_policy/restrictions.ts";
export { hostUpstream, type HostUpstreamOptions } from "./host.ts";
export { type PublishedPort, type PublishOptions, publishPort } from "./publish.ts";
export { systemResolver, type SystemResolverOptions } from "./system_resolver.ts";
export { directUpstream, type DirectUpstreamOptions } from "./upstream.ts";
