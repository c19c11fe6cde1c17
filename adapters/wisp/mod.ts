/**
 * TCP and UDP through a Wisp server: an upstream for a gateway, and a way for a web page to open a
 * socket by itself.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { wispUpstream } from "@guestwire/guestwire/adapters/wisp";
 * import { serveWisp } from "@guestwire/guestwire/adapters/wisp-server";
 *
 * const echo = { connect: () => Promise.resolve(new TransformStream()) };
 * const server = await serveWisp({ upstream: echo });
 *
 * const wisp = wispUpstream(server.url);
 * const { readable, writable } = await wisp.connect({ hostname: "example.com", port: 7 });
 * await new Response("hello").body!.pipeTo(writable);
 * assert.equal(await new Response(readable).text(), "hello");
 *
 * wisp.close();
 * await server.close();
 * ```
 *
 * @module
 */

import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkRange, ignore, NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
import type { DialOptions, Upstream } from "../../stack/mod.ts";
import { WispClientSession, type WispCredentials, WispError } from "../../wisp/mod.ts";
import { SessionSocket } from "../_websocket/session_socket.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import { CUT } from "../_websocket/wisp_meter.ts";
import { createBrake } from "./_brake.ts";
import { type Connection, openSocket } from "./_socket.ts";

export type { MemoryAccount } from "../../stack/mod.ts";
export type { Address, ByteStream, Clock, DatagramFlow, DialOptions, Upstream };
export type { WispCredentials, WispWebSocket };

/** Options of {@linkcode wispUpstream}. */
export interface WispUpstreamOptions {
  /** The class to use in place of the global one. If its sockets can pause, they will. */
  WebSocket?: new (url: string, protocols: string[]) => WispWebSocket;
  /** For a server that asks for a password. */
  credentials?: WispCredentials;
  /** Called with the server's message of the day. Escape it before showing it. */
  onMotd?: (motd: string) => void;
  /** The silence that ends a half-closed stream, if the server has no half-close. 5 s by default. */
  quietMs?: number;
  /** The unread bytes at which a stream is cut, if the server sends regardless. 32 MiB by default. */
  maxBufferSize?: number;
  /** How long one stalled stream may keep the socket paused for the others. 2 s by default. */
  maxPauseMs?: number;
  /** How long a dial may take, including any wait for the server. 20 s by default. */
  connectTimeoutMs?: number;
  /** How many dials may wait for the server. 1024 by default. */
  maxWaitingDials?: number;
  /** The source of time. */
  clock?: Clock;
}

/** An upstream that has UDP, and holds a WebSocket until it is closed. */
export interface WispUpstream extends Upstream {
  /** Opens a datagram flow. */
  connectUdp(target: Address, options?: DialOptions): Promise<DatagramFlow>;
  /** Resets every stream, rejects every dial, and closes the WebSocket for good. */
  close(): void;
}

const MIN_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 1000;

/**
 * Sends traffic through the Wisp server at `url` (`ws://` or `wss://`). The WebSocket is opened by
 * the first dial, and after a drop by the next one.
 */
export function wispUpstream(url: string | URL, options: WispUpstreamOptions = {}): WispUpstream {
  const {
    WebSocket = globalThis.WebSocket,
    credentials,
    quietMs = 5000,
    maxBufferSize = 33554432,
    maxPauseMs = 2000,
    connectTimeoutMs = 20000,
    maxWaitingDials = 1024,
    clock = systemClock,
  } = options;
  const limits = { quietMs, maxBufferSize, maxPauseMs, connectTimeoutMs, maxWaitingDials };
  for (const [name, value] of Object.entries(limits)) checkRange(name, value, 1, Infinity);
  const settings = { ...limits, clock };
  const { href } = new URL(url);
  if (!/^wss?:/.test(href)) throw new TypeError("A Wisp URL starts with ws:// or wss://");
  if (!WebSocket) throw new TypeError("No global WebSocket: pass one as an option");

  /** Dials that wait for a connection, or for the news that there will be none. */
  const waiting = new Set<(outcome: Connection | Error) => void>();
  let session: WispClientSession | undefined;
  let connection: Connection | undefined;
  let closed: NetworkError | undefined;
  let cancelTimer = ignore;
  /** Whether a WebSocket is open, opening, or about to be retried. */
  let active = false;

  function tellWaiting(outcome: Connection | Error): void {
    for (const tell of waiting) tell(outcome);
  }

  function attempt(backoffMs: number, protocols = ["wisp-v2"]): void {
    active = waiting.size > 0;
    if (!active) return;
    try {
      const ours = session = new WispClientSession({
        credentials,
        maxBufferSize,
        send: (message) => transport.send(message),
        onReady() {
          cancelTimer();
          tellWaiting(connection = { session: ours, transport, brake });
          const { motd } = ours;
          if (motd) Promise.resolve(motd).then(options.onMotd).catch(ignore);
        },
        onClose(error) {
          cancelTimer();
          transport.close();
          if (socket.terminate) socket.terminate();
          else socket.close();
          connection = undefined;
          // The server's refusal is its answer: asking again would not change it.
          if (error instanceof WispError) tellWaiting(error);
          // Some version 1 servers ignore the subprotocol, which most WebSockets take as a failure.
          // No delay here, or a server that has just come back would be taken for one of them.
          if (protocols.length || !waiting.size) return attempt(backoffMs, []);
          const nextMs = Math.min(backoffMs * 2, MAX_BACKOFF_MS);
          cancelTimer = clock.schedule(backoffMs, () => attempt(nextMs));
        },
      });
      const socket: WispWebSocket = new WebSocket(href, protocols);
      const transport = new SessionSocket(socket, clock, ours);
      const brake = createBrake(socket, ours, settings);
      cancelTimer = clock.schedule(connectTimeoutMs / 2, () => ours.close());
    } catch (error) {
      // Bad credentials, or a URL that the page may not open.
      session = undefined;
      active = false;
      tellWaiting(error as Error);
    }
  }

  function dial(protocol: "tcp" | "udp", target: Address, dialOptions: DialOptions = {}) {
    return new Promise<ByteStream>((resolve, reject) => {
      const { signal, onLimit } = dialOptions;
      if (closed) throw closed;
      signal?.throwIfAborted();
      if (waiting.size >= maxWaitingDials) {
        onLimit?.("maxWaitingDials");
        throw new NetworkError("limit", "Too many dials wait for the Wisp server");
      }
      let cut = ignore;
      const abort = () => fail(signal!.reason);
      const cancelTimeout = clock.schedule(connectTimeoutMs, () => {
        fail(new NetworkError("timeout", "No answer from the Wisp server"));
      });

      function settle(): void {
        cancelTimeout();
        waiting.delete(open);
        signal?.removeEventListener("abort", abort);
      }

      function fail(error: unknown): void {
        settle();
        reject(error);
        cut();
      }

      function open(outcome: Connection | Error): void {
        waiting.delete(open);
        try {
          if (!("transport" in outcome)) throw outcome;
          const stream = outcome.session.connect(target, protocol);
          cut = () => stream.close(CUT);
          stream.onChange = () => {
            if (stream.opened) {
              settle();
              resolve(openSocket(stream, outcome, settings, dialOptions));
            } else if (stream.error) fail(stream.error);
          };
          stream.onChange();
        } catch (error) {
          fail(error);
        }
      }

      signal?.addEventListener("abort", abort);
      if (connection) return open(connection);
      waiting.add(open);
      if (!active) attempt(MIN_BACKOFF_MS);
    });
  }

  return {
    connect: (target, dialOptions) => dial("tcp", target, dialOptions),
    connectUdp: (target, dialOptions) => dial("udp", target, dialOptions),
    close() {
      closed ??= new NetworkError("closed", "The Wisp upstream is closed");
      tellWaiting(closed);
      session?.close(closed);
      cancelTimer();
    },
  };
}
