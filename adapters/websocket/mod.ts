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
import { checkClock, checkMethods, checkOptions, checkRange } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import { drainPoll } from "../_websocket/drain.ts";
import { CONNECTING, type LinkWebSocket, OPEN } from "../_websocket/types.ts";

export type { Link, LinkListener, Offload } from "../../stack/mod.ts";
export type { Clock, LinkWebSocket };

/** Options of {@linkcode webSocketLink}. */
export interface WebSocketLinkOptions {
  /** The link has no room while the socket holds this many unsent bytes. 256 KiB by default. */
  maxBufferSize?: number;
  /** The source of timers. */
  clock?: Clock;
}

/** Makes a link of a WebSocket that is open or connecting. Closing either closes the other. */
export function webSocketLink(socket: LinkWebSocket, options: WebSocketLinkOptions = {}): Link {
  checkOptions(options, { maxBufferSize: "any", clock: "any" });
  const { maxBufferSize = 256 << 10, clock = systemClock } = options;
  checkRange("maxBufferSize", maxBufferSize, 1, Infinity);
  checkMethods(socket, "socket", "send", "close", "addEventListener");
  checkClock(clock);
  let listener: LinkListener | undefined;
  const hasRoom = () => socket.bufferedAmount < maxBufferSize;
  const poll = drainPoll(clock, hasRoom, () => listener?.ready());

  function end(error?: Error): void {
    const last = listener;
    listener = undefined;
    poll.stop();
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
      if (!hasRoom()) {
        poll.start();
        return false;
      }
      // The `ws` package keeps what it is given.
      socket.send(copy(frame));
      return true;
    },
    close() {
      listener = undefined;
      poll.stop();
      socket.close();
    },
  };
}
