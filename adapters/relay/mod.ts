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

import type { WebSocket } from "ws";
import { checkOptions } from "../../internal/checks.ts";
import type { Address } from "../../internal/streams.ts";
import {
  createGateway,
  type Gateway,
  type GatewayOptions,
  type RefusalEvent,
  type Upstream,
} from "../../stack/mod.ts";
import { planDescriptors } from "../_listener/descriptors.ts";
import { SERVER_OPTIONS, type ServerOptions } from "../_listener/options.ts";
import { listenWebSocket } from "../_listener/websocket.ts";
import { checkRuntime } from "../_node/runtime.ts";
import type { DestinationLists } from "../_policy/restrictions.ts";
import { FrontDoor } from "../_server/front_door.ts";
import { reporter } from "../_server/reporter.ts";
import { serverUpstream } from "../_server/upstream.ts";
import type { Visit } from "../_server/visit.ts";
import { directUpstream } from "../direct/mod.ts";
import { webSocketLink } from "../websocket/mod.ts";
import { countSockets, upstreamOf } from "./_dials.ts";
import { Gateways } from "./_gateways.ts";
import { paced } from "./_pacing.ts";
import { throttled } from "./_throttle.ts";

export type { Clock, FrontDoorOptions, RequestEvent, ServerEvent } from "../_server/types.ts";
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
  /** Turns new clients away, gives guests' connections `shutdownMs` to end, and resets the rest. */
  close(): Promise<void>;
}

const GOING_AWAY = 1001;

/** Listens for emulators on any path, and answers `GET /health`. */
export async function serveRelay(options: RelayOptions = {}): Promise<Relay> {
  checkRuntime();
  checkOptions(options, {
    ...SERVER_OPTIONS,
    upstream: "any",
    allow: "any",
    only: "any",
    deny: "any",
    pacing: "boolean",
    gateway: "object",
    onGateway: "function",
    onRefusal: "function",
  });
  const { pacing = true, shutdownMs = 0 } = options;
  const { maxClients, sockets } = planDescriptors(options.maxClients);
  const door = new FrontDoor({ ...options, maxClients, shutdownMs });
  const { clock, onError } = door;
  const given = options.upstream ?? options.gateway?.upstream;
  const upstream = serverUpstream(given, options, directUpstream);
  // A guest that reconnects must not find a stand-in that it cached given to another name.
  let [standInCount] = crypto.getRandomValues(new Uint32Array(1));
  const gatewayOptions: GatewayOptions = {
    clock,
    standInCounter: () => standInCount++,
    ...options.gateway,
    upstream,
    limits: {
      maxMemorySize: 64 << 20,
      // Idle UDP flows give way only to one another, so they must leave descriptors for TCP.
      maxUdpFlows: Math.min(1024, Math.ceil(sockets / 4)),
      ...options.gateway?.limits,
    },
    // A paused emulator answers no segment. The WebSocket's pings tell it from one that is gone.
    tcp: { maxRetries: Infinity, ...options.gateway?.tcp },
  };
  // Bad options should fail now, rather than at the first client.
  createGateway(gatewayOptions).close();
  const gateways = new Gateways(maxClients, clock);
  const onRefusal = reporter(options.onRefusal);

  function accept(socket: WebSocket, visit: Visit, port: number): void {
    const gateway = createGateway({ ...gatewayOptions, upstream: upstreamOf(visit, upstream) });
    gateways.add(gateway, () => socket.close(GOING_AWAY));
    countSockets(gateway, visit);
    gateway.on("error", onError);
    gateway.on("limit", (limit) => door.count(limit));
    gateway.on("refusal", visit.onRefusal);
    gateway.on("refusal", onRefusal);
    const fail = (error: unknown) => {
      onError(error);
      socket.terminate();
    };
    try {
      Promise.resolve(options.onGateway?.(gateway, { hostname: visit.client, port })).catch(fail);
      const link = throttled(webSocketLink(socket, { clock }), socket, visit, clock);
      gateway.attach(pacing ? paced(link, clock) : link);
    } catch (error) {
      fail(error);
    }
    // After the link's own listener, which tells the gateway that its guest has gone.
    socket.on("close", () => gateways.retire(gateway));
  }

  const listener = await listenWebSocket(options, door, (socket, visit, { remotePort = 0 }) => {
    accept(socket, visit, remotePort);
  });

  async function close(): Promise<void> {
    door.drain();
    await gateways.drain(shutdownMs);
    await listener.close();
    upstream.close?.();
  }

  let closing: Promise<void> | undefined;
  return {
    url: listener.url,
    localAddress: listener.address,
    stats: () => door.stats(),
    close: () => closing ??= close(),
  };
}
