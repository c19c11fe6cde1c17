/**
 * A server for v86's `ws://` relay protocol, for Deno and Node: each client gets a gateway of its
 * own. By default it listens on loopback, refuses the pages of other sites, and reaches only public
 * destinations.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { serveRelay } from "@guestwire/guestwire/adapters/relay";
 *
 * const relay = await serveRelay({ password: "sesame" });
 * const net_device = { type: "virtio", relay_url: `${relay.url}?password=sesame` }; // For v86
 * assert.match(net_device.relay_url, /^ws:\/\/127\.0\.0\.1:\d+\/\?/);
 * await relay.close();
 * ```
 *
 * @module
 */

import { systemClock } from "../../internal/clock.ts";
import { checkOptional } from "../../internal/checks.ts";
import type { Address } from "../../internal/streams.ts";
import {
  createGateway,
  type Gateway,
  type GatewayOptions,
  type RefusalEvent,
  type Upstream,
} from "../../stack/mod.ts";
import { checkRuntime } from "../_node/runtime.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";
import { passwordTest } from "../_websocket/password.ts";
import { serverUpstream } from "../_websocket/server_upstream.ts";
import type { ServerOptions } from "../_websocket/server_options.ts";
import { DEFAULT_MAX_CLIENTS, listenWebSocket } from "../_websocket/listener.ts";
import { reporter } from "../_websocket/reporter.ts";
import { webSocketLink } from "../websocket/mod.ts";
import { Gateways } from "./_gateways.ts";
import { paced } from "./_pacing.ts";

export type { Clock } from "../../internal/clock.ts";
export type {
  Address,
  DestinationLists,
  Gateway,
  GatewayOptions,
  RefusalEvent,
  ServerOptions,
  Upstream,
};

/** Options of {@linkcode serveRelay}. */
export interface RelayOptions extends ServerOptions, DestinationLists {
  /** Where all guests' traffic goes. By default the host's sockets, under the destination policy. */
  upstream?: Upstream;
  /** Non-public destinations that the default upstream may reach: addresses, CIDR blocks, names. */
  allow?: readonly string[];
  /** Demanded of every client, in its URL: `ws://host/?password=…`. */
  password?: string;
  /** Sends no more than v86's cards can hold, as they drop the rest. On by default. */
  pacing?: boolean;
  /** Options for each client's gateway. Here its memory budget is 64 MiB by default. */
  gateway?: GatewayOptions;
  /** Handed each new gateway before its first frame. If it throws, that client is dropped. */
  onGateway?: (gateway: Gateway, client: Address) => void;
  /** Told of each destination that a list or the upstream's policy refuses, and by which rule. */
  onRefusal?: (refusal: RefusalEvent) => void;
}

/** What a relay is doing now. */
export interface RelayStats {
  /** Open WebSockets. */
  clients: number;
  /** How often each limit, of the relay or of a gateway, was hit, by the name of its option. */
  limitsHit: Record<string, number>;
}

/** A listening relay. */
export interface Relay {
  /** What to give to v86 as `relay_url`, such as `ws://127.0.0.1:6002/`. It holds no password. */
  readonly url: string;
  /** Where it listens. */
  readonly localAddress: Address;
  /** A snapshot of its counters. */
  stats(): RelayStats;
  /** Stops listening, resets every guest's connections and closes every WebSocket. */
  close(): Promise<void>;
}

/** Listens for emulators on any path, and answers `GET /health`. */
export async function serveRelay(options: RelayOptions = {}): Promise<Relay> {
  checkRuntime();
  const { pacing = true, clock = systemClock } = options;
  checkOptional(options, "boolean", "pacing");
  checkOptional(options, "object", "gateway");
  checkOptional(options, "function", "onGateway", "onRefusal");
  const isPassword = passwordTest(options.password);
  const upstream = serverUpstream(options.upstream ?? options.gateway?.upstream, options);
  const gatewayOptions: GatewayOptions = {
    clock,
    ...options.gateway,
    upstream,
    limits: { maxMemorySize: 64 << 20, ...options.gateway?.limits },
    // A paused emulator answers no segment. The WebSocket's pings tell it from one that is gone.
    tcp: { maxRetries: Infinity, ...options.gateway?.tcp },
  };
  // Bad options should fail now, rather than at the first client.
  createGateway(gatewayOptions).close();

  const report = reporter(options.onError);
  const reportRefusal = reporter(options.onRefusal);
  const gateways = new Gateways(options.maxClients ?? DEFAULT_MAX_CLIENTS, clock);
  const limitsHit: Record<string, number> = {};
  const count = (limit: string) => void (limitsHit[limit] = (limitsHit[limit] ?? 0) + 1);

  const listener = await listenWebSocket(options, {
    authorize: ({ url = "" }) => isPassword?.(passwordIn(url)) ?? true,
    onLimit: count,
    accept(socket, { remoteAddress = "", remotePort = 0 }) {
      const gateway = createGateway(gatewayOptions);
      gateways.add(gateway);
      gateway.on("error", report);
      gateway.on("limit", count);
      gateway.on("refusal", reportRefusal);
      const fail = (error: unknown) => {
        report(error);
        socket.terminate();
      };
      try {
        const client = { hostname: remoteAddress, port: remotePort };
        Promise.resolve(options.onGateway?.(gateway, client)).catch(fail);
        const link = webSocketLink(socket, { clock });
        gateway.attach(pacing ? paced(link, clock) : link);
      } catch (error) {
        fail(error);
      }
      // After the link's own listener, which tells the gateway that its guest has gone.
      socket.on("close", () => gateways.retire(gateway));
      return { isReady: true };
    },
  });

  return {
    url: listener.url,
    localAddress: listener.address,
    stats: () => ({ clients: listener.clientCount, limitsHit: { ...limitsHit } }),
    async close() {
      gateways.closeAll();
      await listener.close();
      upstream.close?.();
    },
  };
}

function passwordIn(target: string): string {
  return new URLSearchParams(target.replace(/^[^?]*/, "")).get("password") ?? "";
}
