/**
 * An upstream that carries a guest's plain HTTP through `fetch()`, in a browser or outside one.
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

import { connectToHandler } from "../../http/mod.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Upstream } from "../../stack/mod.ts";
import { resolveSettings } from "./_settings.ts";
import { Transfer } from "./_transfer.ts";
import type { FetchUpstreamOptions } from "./options.ts";

export type { Clock } from "../../internal/clock.ts";
export type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type { DialOptions, MemoryAccount, NameVerdict, Upstream } from "../../stack/mod.ts";
export type { FetchUpstreamOptions } from "./options.ts";

/** Makes an upstream that reads HTTP on any port but 443, and fetches what each request names. */
export function fetchUpstream(options: FetchUpstreamOptions = {}): Upstream {
  const settings = resolveSettings(options);
  const open = new Set<() => void>();
  let closed = false;
  return {
    connect: (target, dial = {}) =>
      new Promise((resolve) => {
        dial.signal?.throwIfAborted();
        if (closed) throw new NetworkError("closed", "The fetch upstream is closed");
        if (target.port === 443) throw new NetworkError("refused", "fetch cannot carry TLS");
        const connection = connectToHandler(
          (exchange) => new Transfer(exchange, dial, settings).run(target),
          {
            ...options,
            memory: dial.memory,
            onLimit: dial.onLimit,
            onClose: () => open.delete(connection.reset),
          },
        );
        open.add(connection.reset);
        resolve(connection);
      }),
    close() {
      closed = true;
      for (const reset of open) reset();
    },
  };
}
