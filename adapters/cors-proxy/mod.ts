/**
 * A CORS proxy, and the client that a page needs for it. Through the two, a guest in a tab gets the
 * web as it would outside a browser.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { corsProxyClient, corsProxyHandler } from "@guestwire/guestwire/adapters/cors-proxy";
 * import { fetchUpstream } from "@guestwire/guestwire/adapters/fetch";
 * import { HttpClient } from "@guestwire/guestwire/http";
 *
 * // On a server: `Deno.serve(handler)`. This `fetch` stands in for the web.
 * const handler = corsProxyHandler({ fetch: (url) => new Response(`Fetched ${url}`) });
 *
 * // In the page. This `fetch` stands in for the way to the server.
 * const upstream = fetchUpstream({
 *   corsProxy: corsProxyClient("http://localhost:8080/"),
 *   fetch: (url, init) => handler(new Request(url, init)),
 * });
 *
 * const guest = new HttpClient(await upstream.connect({ hostname: "example.com", port: 80 }));
 * const response = await guest.fetch("http://example.com/page");
 * assert.equal(await response.text(), "Fetched http://example.com/page");
 * guest.close();
 * ```
 *
 * @module
 */

export type { Header } from "../../http/mod.ts";
export type { CorsProxyClient, FetchUpstreamOptions, RelayedRequest } from "../_fetch/options.ts";
export type * from "../_server/types.ts";
export { corsProxyClient } from "./client.ts";
export { corsProxyHandler, type CorsProxyOptions } from "./handler.ts";
