/**
 * The Wisp server and the CORS proxy as one Cloudflare Worker, and an upstream over its sockets.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { cloudflareWorker } from "@guestwire/guestwire/adapters/cloudflare";
 *
 * // In a Worker: import { connect } from "cloudflare:sockets", and export `worker` by default.
 * const connect = () => assert.fail("There are no such sockets here");
 * const worker = cloudflareWorker({ connect, origins: ["https://app.example.com"] });
 *
 * const request = new Request("https://worker.example.com/health");
 * const response = await worker.fetch(request, {}, { waitUntil() {} });
 * assert.equal(await response.text(), "ok\n");
 * ```
 *
 * @module
 */

export type {
  Clock,
  FrontDoorOptions,
  RefusalEvent,
  RequestEvent,
  ServerEvent,
} from "../_server/types.ts";
export type {
  Address,
  ByteStream,
  DatagramFlow,
  DestinationLists,
  DialOptions,
  MemoryAccount,
  NameVerdict,
  Upstream,
  WispServiceOptions,
} from "../_wisp_server/types.ts";
export {
  type CloudflareSocket,
  cloudflareUpstream,
  type CloudflareUpstreamOptions,
} from "./upstream.ts";
export { type CloudflareWorker, cloudflareWorker, type CloudflareWorkerOptions } from "./worker.ts";
