import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkMethods, checkOptional, checkRange, checkType } from "../../internal/checks.ts";
import { pageOrigin } from "../../internal/page_origin.ts";
import { type Lookup, runtimeLookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import type { Restrictions } from "../_policy/restrictions.ts";
import { AbandonedTransfers } from "./_abandoned.ts";
import { CorsProxy } from "./_cors_proxy.ts";
import type { FetchUpstreamOptions } from "./options.ts";

const LARGEST = 2 ** 31 - 1;
const OPTION_RANGES = [
  ["maxResponseBufferSize", 0, LARGEST],
  ["maxRequestBufferSize", 0, LARGEST],
  ["maxAbandonedSize", 0, LARGEST],
  ["maxHeadSize", 1, 2 ** 24],
  ["maxPipelinedSize", 1, LARGEST],
  ["headTimeoutMs", 1, LARGEST],
  ["fetchTimeoutMs", 1, LARGEST],
] as const;

/** The options with their defaults filled in, and what all of an upstream's connections share. */
export interface Settings extends FetchUpstreamOptions {
  runtime: "browser" | "deno" | "bun" | "node";
  policy: DestinationPolicy;
  /** Present if there is an `only` or a `deny` list. */
  lists?: Restrictions;
  /** Present if names are resolved as this machine's `fetch` will resolve them. */
  systemLookup?: Lookup;
  cors?: CorsProxy;
  abandoned: AbandonedTransfers;
  maxResponseBufferSize: number;
  maxRequestBufferSize: number;
  fetchTimeoutMs: number;
  clock: Clock;
}

export function resolveSettings(options: FetchUpstreamOptions): Settings {
  checkOptions(options);
  const runtime = findRuntime();
  const isBrowser = runtime === "browser";
  const hasLists = options.only !== undefined || Boolean(options.deny?.length);
  const policy = new DestinationPolicy(options);
  return {
    ...options,
    runtime,
    policy,
    lists: hasLists ? policy.restrictions : undefined,
    // Another fetch may resolve names quite differently from this machine.
    systemLookup: options.lookup || options.fetch ? undefined : runtimeLookup(),
    cors: options.corsProxy ? new CorsProxy(options.corsProxy, options.corsFallback) : undefined,
    abandoned: new AbandonedTransfers(options.maxAbandonedSize ?? 64 << 20),
    upgradeToHttps: options.upgradeToHttps ?? (isBrowser && pageOrigin().startsWith("https:")),
    // A browser would have made the request before the lists could judge it.
    followRedirects: isBrowser && (options.followRedirects ?? !hasLists),
    maxResponseBufferSize: options.maxResponseBufferSize ?? 0,
    maxRequestBufferSize: options.maxRequestBufferSize ?? 32 << 20,
    fetchTimeoutMs: options.fetchTimeoutMs ?? 300_000,
    clock: options.clock ?? systemClock,
  };
}

function findRuntime(): Settings["runtime"] {
  // Only a browser guards the Cookie field, and its other restrictions come with that one.
  const { headers } = new Request("http://localhost", { headers: { cookie: "a" } });
  if (!headers.has("cookie")) return "browser";
  if ("Deno" in globalThis) return "deno";
  return "Bun" in globalThis ? "bun" : "node";
}

function checkOptions(options: FetchUpstreamOptions): void {
  checkType(options, "options", "object");
  checkOptional(options, "function", "fetch", "lookup");
  checkOptional(options, "boolean", "corsFallback", "upgradeToHttps", "followRedirects");
  checkOptional(options, "boolean", "external", "chunked");
  for (const [name, min, max] of OPTION_RANGES) {
    if (options[name] !== undefined) checkRange(name, options[name], min, max);
  }
  const { authority, corsProxy, clock } = options;
  if (clock) checkMethods(clock, "clock", "schedule");
  // A promise of an authority, not awaited, is the likely mistake.
  if (authority) checkMethods(authority, "authority", "serve");
  if (typeof corsProxy !== "function") checkType(corsProxy ?? "", "corsProxy", "string");
}
