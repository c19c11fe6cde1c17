/**
 * A link over a WebSocket, in v86's relay protocol: one Ethernet frame in each binary message.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createHost } from "@guestwire/guestwire";
 * import { serveRelay } from "@guestwire/guestwire/adapters/relay";
 * import { webSocketLink } from "@guestwire/guestwire/adapters/websocket";
 *
 * const relay = await serveRelay({
 *   onGateway: (gateway) => void gateway.serve({}, () => new Response("Hello")),
 * });
 * const guest = createHost();
 * guest.attach(webSocketLink(new WebSocket(relay.url)));
 *
 * await guest.requestLease();
 * assert.equal(await (await guest.fetch("http://192.168.86.1/")).text(), "Hello");
 * guest.close();
 * await relay.close();
 * ```
 *
 * @module
 */

import { copy } from "../../internal/bytes.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { checkRange, NetworkError } from "../../internal/errors.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";

export type { Link, LinkListener, Offload } from "../../stack/mod.ts";
export type { Clock };

/** The part of a WebSocket that a link needs. The standard class and `ws` both have it. */
export interface LinkWebSocket {
  /** Set to `"arraybuffer"`. */
  binaryType: string;
  /** 0 while connecting, and 1 while open. */
  readonly readyState: number;
  /** The bytes that were sent but have not left yet. */
  readonly bufferedAmount: number;
  /** Sends a binary message. */
  send(message: Uint8Array<ArrayBuffer>): void;
  /** Starts the closing handshake. */
  close(): void;
  /** Listens for messages. */
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  /** Listens for a change of state. */
  addEventListener(type: "open" | "close" | "error", listener: () => void): void;
}

/** Options of {@linkcode webSocketLink}. */
export interface WebSocketLinkOptions {
  /** The link has no room while the socket holds this many unsent bytes. 256 KiB by default. */
  maxBufferSize?: number;
  /** The source of timers. */
  clock?: Clock;
}

const CONNECTING = 0;
const OPEN = 1;
const MAX_POLL_MS = 128;

/** Makes a link of a WebSocket that is open or connecting. Closing either closes the other. */
export function webSocketLink(socket: LinkWebSocket, options: WebSocketLinkOptions = {}): Link {
  const { maxBufferSize = 256 << 10, clock = systemClock } = options;
  checkRange("maxBufferSize", maxBufferSize, 1, Infinity);
  let listener: LinkListener | undefined;
  let cancelPoll: (() => void) | undefined;

  // A WebSocket has no event for "drained".
  function poll(delayMs: number): void {
    cancelPoll = clock.schedule(delayMs, () => {
      if (socket.bufferedAmount >= maxBufferSize) return poll(Math.min(delayMs * 2, MAX_POLL_MS));
      cancelPoll = undefined;
      listener?.ready();
    });
  }

  function end(error?: Error): void {
    const last = listener;
    listener = undefined;
    cancelPoll?.();
    last?.closed(error);
  }

  return {
    open(given) {
      listener = given;
      socket.binaryType = "arraybuffer";
      socket.addEventListener("message", ({ data }) => {
        if (typeof data !== "string") listener?.receive(new Uint8Array(data as ArrayBuffer));
      });
      socket.addEventListener("open", () => listener?.ready());
      socket.addEventListener("close", () => end());
      socket.addEventListener("error", () => {
        end(new NetworkError("unreachable", "The link's WebSocket failed"));
      });
      if (socket.readyState !== CONNECTING && socket.readyState !== OPEN) end();
    },
    send(frame) {
      if (!listener || socket.readyState !== OPEN) return false;
      if (socket.bufferedAmount >= maxBufferSize) {
        if (!cancelPoll) poll(1);
        return false;
      }
      // The `ws` package keeps what it is given.
      socket.send(copy(frame));
      return true;
    },
    close() {
      listener = undefined;
      cancelPoll?.();
      socket.close();
    },
  };
}
