/**
 * A link in the framing of QEMU's `-netdev stream` and `-netdev socket`, over any byte stream: each
 * Ethernet frame follows its length. qemu-wasm and container2wasm send the same over a WebSocket.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createGateway, createHost } from "@guestwire/guestwire";
 * import { qemuLink } from "@guestwire/guestwire/adapters/qemu";
 *
 * // Two pipes stand for QEMU's socket, and a host for its guest.
 * const [up, down] = [new TransformStream(), new TransformStream()];
 * using gateway = createGateway();
 * using guest = createHost();
 * gateway.attach(qemuLink({ readable: up.readable, writable: down.writable }));
 * guest.attach(qemuLink({ readable: down.readable, writable: up.writable }));
 *
 * await guest.requestLease();
 * assert.equal(guest.address, "192.168.86.100");
 * ```
 *
 * @module
 */

import { checkBytes } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import type { LinkWebSocket } from "../websocket/mod.ts";
import { BatchWriter } from "./_batch_writer.ts";
import { Deframer } from "./_deframer.ts";
import { webSocketStream } from "./_web_socket_stream.ts";

export type { Link, LinkListener, Offload } from "../../stack/mod.ts";
export type { ByteStream, LinkWebSocket };

/**
 * Makes a link of a byte stream, or of a WebSocket that is open or connecting. Closing either closes
 * the other. A length that cannot be a frame's, or an end in mid-frame, closes the link with a
 * `DecodeError`.
 */
export function qemuLink(transport: ByteStream | LinkWebSocket): Link {
  const { readable, writable } = streamOf(transport);
  const reader = readable.getReader();
  let listener: LinkListener | undefined;
  const writer = new BatchWriter(writable, { ready: () => listener?.ready(), closed: fail });

  /** Reads a chunk only when the last is dealt with, so that the peer waits rather than a queue. */
  async function receiveAll(): Promise<void> {
    const deframer = new Deframer((frame) => listener?.receive(frame));
    while (true) {
      const { done, value } = await reader.read();
      if (done) return deframer.end();
      deframer.feed(bytesOf(value));
    }
  }

  function end(): void {
    const last = listener;
    close();
    last?.closed();
  }

  function fail(error: unknown): void {
    const last = listener;
    listener = undefined;
    writer.abort(error);
    reader.cancel(error).catch(ignore);
    last?.closed(error);
  }

  function close(): void {
    listener = undefined;
    writer.close();
    reader.cancel().catch(ignore);
  }

  return {
    // A paused machine leaves its socket open, and the socket has room for hours of probes.
    stopsSilently: true,
    open(given) {
      listener = given;
      receiveAll().then(end, fail);
    },
    send: (frame) => listener !== undefined && writer.send(frame),
    close,
  };
}

function streamOf(transport: ByteStream | LinkWebSocket): ByteStream {
  const { readable, writable, send } = (transport ?? {}) as Partial<ByteStream & LinkWebSocket>;
  if (readable?.getReader && writable?.getWriter) return { readable, writable };
  if (send) return webSocketStream(transport as LinkWebSocket);
  throw new TypeError("transport must be { readable, writable } of web streams, or a WebSocket");
}

/** Chromium's `WebSocketStream` gives bare buffers. */
function bytesOf(chunk: Uint8Array | ArrayBuffer): Uint8Array {
  if (Object(chunk)[Symbol.toStringTag] === "ArrayBuffer") return new Uint8Array(chunk);
  return checkBytes(chunk as Uint8Array, "A chunk of QEMU's stream");
}
