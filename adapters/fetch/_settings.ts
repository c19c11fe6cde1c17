import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkRange } from "../../internal/errors.ts";
import { runtimeLookup } from "../_policy/lookup.ts";
import { DestinationPolicy } from "../_policy/policy.ts";
import type { FetchUpstreamOptions } from "./options.ts";

/** The options with their defaults filled in, and what is known of the runtime. */
export interface Settings extends FetchUpstreamOptions {
  fetch: NonNullable<FetchUpstreamOptions["fetch"]>;
  policy: DestinationPolicy;
  runtime: "browser" | "deno" | "node";
  maxResponseBufferSize: number;
  maxRequestBufferSize: number;
  fetchTimeoutMs: number;
  clock: Clock;
}

export function resolveSettings(options: FetchUpstreamOptions): Settings {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && /(Size|Ms)$/.test(name)) {
      checkRange(name, value, name.endsWith("BufferSize") ? 0 : 1, 2 ** 31 - 1);
    }
  }
  // Only a browser guards the Cookie field, and its other restrictions come with that one.
  const isBrowser = !new Request("http://localhost", { headers: { cookie: "a" } }).headers
    .has("cookie");
  const runtime = isBrowser ? "browser" : "Deno" in globalThis ? "deno" : "node";
  return {
    ...options,
    runtime,
    fetch: options.fetch ?? ((url, init) => fetch(url, init)),
    policy: new DestinationPolicy({ allow: options.allow }),
    // Another fetch, or a proxy, may resolve names quite differently from this machine.
    lookup: options.lookup ?? (options.fetch || options.corsProxy ? undefined : runtimeLookup()),
    // Unlike `location`, `origin` also says "https:" in a worker made from a blob.
    upgradeToHttps: options.upgradeToHttps ?? (isBrowser && /^https:/.test(globalThis.origin)),
    maxResponseBufferSize: options.maxResponseBufferSize ?? 0,
    maxRequestBufferSize: options.maxRequestBufferSize ?? 32 << 20,
    fetchTimeoutMs: options.fetchTimeoutMs ?? 300_000,
    clock: options.clock ?? systemClock,
  };
}
