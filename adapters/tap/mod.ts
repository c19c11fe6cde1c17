/**
 * A link on a Linux TAP device. It needs Deno with `--allow-ffi`, and root or CAP_NET_ADMIN.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { tapLink } from "@guestwire/guestwire/adapters/tap";
 *
 * // As root: gateway.attach(tapLink("tap0", { offload: true }));
 * assert.throws(() => tapLink("not a device name"));
 * ```
 *
 * @module
 */

import { setImmediate } from "node:timers/promises";
import { asView } from "../../internal/bytes.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import { TapDevice } from "./_device.ts";
import { readVirtioHeader, VIRTIO_HEADER_LENGTH, writeVirtioHeader } from "./_virtio_header.ts";

export type { Link, LinkListener, Offload } from "../../stack/mod.ts";

/** Options of {@linkcode tapLink}. */
export interface TapLinkOptions {
  /** Trades TCP segments of up to 64 KiB with the kernel, without checksums, whatever the MTU. */
  offload?: boolean;
}

/** The largest IP packet, with every header that can precede it. */
const BUFFER_SIZE = 65_600;
/** How many frames are read before the event loop gets a turn. */
const BATCH_SIZE = 256;

/**
 * Creates a TAP device, which lasts until the link is closed. It starts down, and keeps working
 * when taken down or moved to another network namespace.
 */
export function tapLink(name: string, { offload = false }: TapLinkOptions = {}): Link {
  const device = new TapDevice(name, offload);
  const start = offload ? VIRTIO_HEADER_LENGTH : 0;
  const [incoming, outgoing] = [new Uint8Array(BUFFER_SIZE), new Uint8Array(start)];
  const [incomingHeader, outgoingHeader] = [asView(incoming), asView(outgoing)];
  let isReading = false;
  let isClosed = false;

  /** Returns how many frames it read. */
  function readBatch(listener: LinkListener): number {
    let count = 0;
    for (
      let length;
      count < BATCH_SIZE && !isClosed && (length = device.read(incoming)) > 0;
      count++
    ) {
      const frame = incoming.subarray(start, length);
      listener.receive(frame, offload ? readVirtioHeader(incomingHeader, frame) : undefined);
    }
    return count;
  }

  async function readAll(listener: LinkListener): Promise<void> {
    while (!isClosed) {
      // The kernel answers inside our writes, so a second look usually saves a trip to a thread.
      if (readBatch(listener) > 0) await setImmediate();
      else if (!await device.wait()) throw new Error(`The TAP device ${name} was deleted`);
    }
  }

  const link: Link = {
    offload,
    open(listener) {
      if (isClosed || isReading) throw new TypeError("A TAP link can be attached only once");
      isReading = true;
      setImmediate(listener).then(readAll).catch(listener.closed).finally(() => {
        link.close();
        device.close();
      });
    },
    send(frame, unfinished) {
      if (isClosed) return true;
      if (offload) writeVirtioHeader(outgoingHeader, unfinished);
      device.outbox.add(frame, offload ? outgoing : undefined);
      return true;
    },
    close() {
      if (isClosed) return;
      isClosed = true;
      device.outbox.flush();
      if (isReading) device.interrupt();
      else device.close();
    },
  };
  return link;
}
