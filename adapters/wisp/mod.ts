/**
 * TCP and UDP through a Wisp server: an upstream for a gateway, and a way for a web page to open a
 * socket by itself.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { wispUpstream } from "@guestwire/guestwire/adapters/wisp";
 * import { serveWisp } from "@guestwire/guestwire/adapters/wisp-server";
 *
 * const echo = { connect: () => Promise.resolve(new TransformStream()) };
 * const server = await serveWisp({ upstream: echo });
 *
 * const wisp = wispUpstream(server.url);
 * const { readable, writable } = await wisp.connect({ hostname: "example.com", port: 7 });
 * await new Response("hello").body!.pipeTo(writable);
 * assert.equal(await new Response(readable).text(), "hello");
 *
 * wisp.close();
 * await server.close();
 * ```
 *
 * @module
 */

export type { Clock } from "../../internal/clock.ts";
export type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type { DialOptions, MemoryAccount, NameVerdict, Upstream } from "../../stack/mod.ts";
export type { DestinationLists } from "../_policy/restrictions.ts";
export type { WispCredentials } from "../../wisp/mod.ts";
export type { WispWebSocket } from "../_websocket/types.ts";
export type { WispUpstreamOptions } from "./options.ts";
export { type WispUpstream, wispUpstream } from "./upstream.ts";
