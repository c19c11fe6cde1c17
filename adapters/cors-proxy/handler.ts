import { checkOptions, type OptionTypes } from "../../internal/checks.ts";
import { resolveConfig } from "../_fetch/config.ts";
import type { FetchUpstreamOptions } from "../_fetch/options.ts";
import { guardHandler, type RequestHandler } from "../_server/handler.ts";
import { FRONT_DOOR_OPTIONS, type FrontDoorOptions } from "../_server/options.ts";
import { ownResponse, relay } from "./_relay.ts";
import { streamingFetch } from "./_upload.ts";
import { VERSION, VERSION_PARAMETER } from "./_wire.ts";

/** Options of {@linkcode corsProxyHandler}. Those about sites mean what they do for `fetchUpstream`. */
export interface CorsProxyOptions
  extends
    FrontDoorOptions,
    Pick<FetchUpstreamOptions, "allow" | "only" | "deny" | "fetch" | "lookup" | "fetchTimeoutMs"> {}

const LOOPBACK_HOST = /^(127\.[\d.]+|\[::1\]|localhost)$/;

/**
 * Makes a CORS proxy for pages that use `corsProxyClient`. By default it serves only pages on
 * loopback, and reaches only public addresses.
 */
export function corsProxyHandler(options: CorsProxyOptions = {}): RequestHandler {
  const types: OptionTypes<CorsProxyOptions> = {
    ...FRONT_DOOR_OPTIONS,
    allow: "any",
    only: "any",
    deny: "any",
    fetch: "function",
    lookup: "function",
    fetchTimeoutMs: "any",
  };
  const { allow, only, deny, fetch, lookup, fetchTimeoutMs, clock } = checkOptions(options, types);
  const config = resolveConfig({ allow, only, deny, fetch, lookup, fetchTimeoutMs, clock });
  config.fetch ??= streamingFetch(config.runtime);
  const admitsPrograms = options.password || options.admit || options.origins?.includes("*");

  return guardHandler(options, {
    serve(request, serving) {
      const { hostname, searchParams } = new URL(request.url);
      const refuse = (status: 400 | 403, text: string) => {
        serving.onDenial(status === 403 ? "origins" : "malformed");
        return Promise.resolve(ownResponse(status, text));
      };
      if (request.method !== "POST" || !request.body) {
        return refuse(
          400,
          "This is a guestwire CORS proxy. A page reaches it with corsProxyClient",
        );
      }
      // A page always names its origin. With nothing else to go by, only a local program is served.
      if (!request.headers.has("origin") && !admitsPrograms && !LOOPBACK_HOST.test(hostname)) {
        return refuse(403, "A request must have an Origin");
      }
      if (searchParams.get(VERSION_PARAMETER) !== VERSION) {
        return refuse(400, `Only version ${VERSION} of the wire format is spoken here`);
      }
      return relay(request.body, config, serving);
    },
    // The client causes none, unless a page's own `fetch` adds a field, such as a token.
    preflight: ({ headers }) =>
      new Response(null, {
        status: 204,
        headers: {
          "access-control-allow-origin": "*",
          "access-control-allow-headers": headers.get("access-control-request-headers") ?? "*",
          "access-control-allow-private-network": "true",
          "access-control-max-age": "7200",
        },
      }),
    refuse: (_request, status, reason) => ownResponse(status, reason),
  });
}
