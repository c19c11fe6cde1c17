import { setImmediate } from "node:timers/promises";
import { asView } from "../../internal/bytes.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import type { TapDevice } from "./tap_device.ts";
import { readVirtioHeader, VIRTIO_HEADER_LENGTH, writeVirtioHeader } from "./virtio_header.ts";

/** The largest IP packet, with every header that can precede it. */
const BUFFER_SIZE = 65_600;
/** How many frames are read before the event loop gets a turn. */
const BATCH_SIZE = 256;

/** A link that owns `device`. */
export function linkOnDevice(device: TapDevice, name: string, offload: boolean): Link {
  const start = offload ? VIRTIO_HEADER_LENGTH : 0;
  const [incoming, outgoing] = [new Uint8Array(BUFFER_SIZE), new Uint8Array(start)];
  const [incomingHeader, outgoingHeader] = [asView(incoming), asView(outgoing)];
  let isReading = false;
  let isClosed = false;

  /** Returns how many frames it read. */
  function readBatch(listener: LinkListener): number {
    let count = 0;
    for (; count < BATCH_SIZE && !isClosed; count++) {
      const length = device.read(incoming);
      if (length <= 0) break;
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
