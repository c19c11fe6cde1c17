import { checkMethods, checkOptions, checkRange, checkText } from "../../internal/checks.ts";
import type { OptionTypes } from "../../internal/checks.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { deno } from "../../internal/deno.ts";
import { pageOrigin } from "../../internal/page_origin.ts";
import type { Address } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import { type Lookup, runtimeLookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import type { Restrictions } from "../_policy/restrictions.ts";
import { AbandonedTransfers } from "./abandoned.ts";
import { CorsProxy } from "./cors_proxy.ts";
import { HeldResponses } from "./held_responses.ts";
import type { FetchUpstreamOptions } from "./options.ts";
import { RefusedPreflights } from "./preflights.ts";

const OPTION_TYPES: OptionTypes<FetchUpstreamOptions> = {
  allow: "any",
  only: "any",
  deny: "any",
  authority: "any",
  corsProxy: "any",
  clock: "any",
  fetch: "function",
  lookup: "function",
  WebSocket: "function",
  webSockets: "boolean",
  corsFallback: "boolean",
  followRedirects: "boolean",
  upgradeToHttps: "boolean",
  external: "boolean",
  chunked: "boolean",
  // These are checked with their ranges.
  maxResponseBufferSize: "any",
  maxRequestBufferSize: "any",
  maxAbandonedSize: "any",
  maxMessageSize: "any",
  maxHeadSize: "any",
  maxPipelinedSize: "any",
  headTimeoutMs: "any",
  fetchTimeoutMs: "any",
};

const LARGEST = 2 ** 31 - 1;
const OPTION_RANGES = [
  ["maxResponseBufferSize", 0, LARGEST],
  ["maxRequestBufferSize", 0, LARGEST],
  ["maxAbandonedSize", 0, LARGEST],
  ["maxMessageSize", 1, LARGEST],
  ["maxHeadSize", 1, 2 ** 24],
  ["maxPipelinedSize", 1, LARGEST],
  ["headTimeoutMs", 1, LARGEST],
  ["fetchTimeoutMs", 1, LARGEST],
] as const;

/** The options with their defaults filled in, and what all of an upstream's connections share. */
export interface FetchConfig extends FetchUpstreamOptions {
  runtime: "browser" | "deno" | "bun" | "node" | "workerd";
  policy: DestinationPolicy;
  /** Present if there is an `only` or a `deny` list. */
  lists?: Restrictions;
  /** Present if names are resolved as this machine's `fetch` will resolve them. */
  systemLookup?: Lookup;
  cors?: CorsProxy;
  /** Our own proxy can fetch http for an https page, so it upgrades only if that was asked for. */
  upgradesRelayed?: boolean;
  abandoned: AbandonedTransfers;
  held: HeldResponses;
  refusedPreflights: RefusedPreflights;
  maxResponseBufferSize: number;
  maxRequestBufferSize: number;
  maxMessageSize: number;
  fetchTimeoutMs: number;
  clock: Clock;
}

/** What the requests on one connection have in common. */
export interface RequestContext {
  /** What the guest dialled, or asked CONNECT for. */
  target: Address;
  dial: DialOptions;
  config: FetchConfig;
  /** Whether the requests come inside TLS. */
  isSecure?: boolean;
  /** The origin that the policy last permitted here, and until when that holds. */
  permitted?: { origin: string; untilMs: number };
}

export function resolveConfig(options: FetchUpstreamOptions): FetchConfig {
  checkFetchOptions(options);
  const { fetch, corsProxy } = options;
  const runtime = findRuntime();
  const isBrowser = runtime === "browser";
  const hasLists = options.only !== undefined || Boolean(options.deny?.length);
  const policy = new DestinationPolicy(options);
  const given = options.clock || systemClock;
  // A clock may be only a source of timers.
  const clock = "now" in given ? given : {
    now: systemClock.now,
    schedule: options.clock!.schedule.bind(given),
  };
  return {
    ...options,
    runtime,
    policy,
    clock,
    lists: hasLists ? policy.restrictions : undefined,
    // Another fetch may resolve names quite differently from this machine. A Worker has no resolver.
    systemLookup: options.lookup || fetch || runtime === "workerd" ? undefined : runtimeLookup(),
    cors: corsProxy ? new CorsProxy(corsProxy, options.corsFallback) : undefined,
    abandoned: new AbandonedTransfers(options.maxAbandonedSize ?? 64 << 20),
    held: new HeldResponses(clock),
    refusedPreflights: new RefusedPreflights(clock),
    upgradeToHttps: options.upgradeToHttps ?? (isBrowser && pageOrigin().startsWith("https:")),
    upgradesRelayed: options.upgradeToHttps,
    // A browser would have made the request before the lists could judge it.
    followRedirects: isBrowser && (options.followRedirects ?? !hasLists),
    // A WebSocket carries a browser's cookies, and goes around the user's own fetch or proxy.
    webSockets: options.webSockets ?? !(isBrowser || fetch || corsProxy),
    maxResponseBufferSize: options.maxResponseBufferSize ?? 0,
    maxRequestBufferSize: options.maxRequestBufferSize ?? 32 << 20,
    maxMessageSize: options.maxMessageSize ?? 16 << 20,
    fetchTimeoutMs: options.fetchTimeoutMs ?? 300_000,
  };
}

function findRuntime(): FetchConfig["runtime"] {
  // Only a browser guards the Cookie field, and its other restrictions come with that one.
  const { headers } = new Request("http://localhost", { headers: { cookie: "a" } });
  if (!headers.has("cookie")) return "browser";
  if (deno) return "deno";
  if ("WebSocketPair" in globalThis) return "workerd";
  return "Bun" in globalThis ? "bun" : "node";
}

function checkFetchOptions(options: FetchUpstreamOptions): void {
  const { authority, corsProxy, clock } = checkOptions(options, OPTION_TYPES);
  for (const [name, min, max] of OPTION_RANGES) {
    if (options[name] !== undefined) checkRange(name, options[name], min, max);
  }
  if (clock) checkMethods(clock, "clock", "schedule");
  // A promise of an authority, not awaited, is the likely mistake.
  if (authority) checkMethods(authority, "authority", "serve");
  if (corsProxy && typeof corsProxy === "object") checkMethods(corsProxy, "corsProxy", "relay");
  else if (typeof corsProxy !== "function") checkText(corsProxy ?? "", "corsProxy");
}
