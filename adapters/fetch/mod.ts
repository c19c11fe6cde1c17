/**
 * An upstream that carries a guest's HTTP and HTTPS through `fetch()`, in a browser or outside one.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { fetchUpstream } from "@guestwire/guestwire/adapters/fetch";
 * import { HttpClient } from "@guestwire/guestwire/http";
 *
 * const upstream = fetchUpstream({ fetch: (url) => new Response(`Fetched ${url}`) });
 *
 * const guest = new HttpClient(await upstream.connect({ hostname: "example.com", port: 80 }));
 * const response = await guest.fetch("http://example.com/page");
 * assert.equal(await response.text(), "Fetched http://example.com/page");
 * assert.equal((await guest.fetch("http://10.0.0.1/")).status, 403);
 * guest.close();
 * ```
 *
 * @module
 */

import { NetworkError } from "../../internal/errors.ts";
import type { Upstream } from "../../stack/mod.ts";
import { Connections } from "./_connections.ts";
import { resolveConfig } from "../_fetch/config.ts";
import type { FetchUpstreamOptions } from "../_fetch/options.ts";

export type { Header } from "../../http/mod.ts";
export type { Clock } from "../../internal/clock.ts";
export type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type { DialOptions, MemoryAccount, NameVerdict, Upstream } from "../../stack/mod.ts";
export type { CertificateAuthority } from "../../tls/mod.ts";
export type { DestinationLists } from "../_policy/restrictions.ts";
export type { CorsProxyClient, FetchUpstreamOptions, RelayedRequest } from "../_fetch/options.ts";

/**
 * Makes an upstream that reads HTTP, and fetches what each request names. It carries HTTPS if it is
 * given an `authority`, and otherwise refuses port 443.
 */
export function fetchUpstream(options: FetchUpstreamOptions = {}): Upstream {
  const config = resolveConfig(options);
  const connections = new Connections(config);
  return {
    connect: (target, dial = {}) =>
      new Promise((resolve) => {
        dial.signal?.throwIfAborted();
        if (connections.isClosed) throw new NetworkError("closed", "The fetch upstream is closed");
        config.lists?.check(target, dial.onRefusal);
        if (target.port === 443 && !config.authority) {
          throw new NetworkError("refused", "fetch cannot carry TLS without an authority");
        }
        resolve(connections.open(target, dial));
      }),
    // fetch cannot ping, so every host that the policy permits seems to be up.
    async ping(hostname, { onRefusal } = {}) {
      const lookup = config.lookup ?? (config.cors ? undefined : config.systemLookup);
      await config.policy.check({ hostname }, { lookup, onRefusal });
    },
    judgeName: (name) => config.policy.judgeName(name),
    close: () => connections.close(),
  };
}
