import { StreamController } from "../../internal/byte_stream.ts";
import { DatagramQueue } from "../../internal/datagram_queue.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { DatagramFlow } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import type { WispError, WispStream } from "../../wisp/mod.ts";
import { CUT, VOLUNTARY } from "../_wisp/meter.ts";
import type { Connection } from "./_connector.ts";

const MAX_UNREAD_SIZE = 1048576;

/** Presents a client's UDP stream as web streams. Its end comes after what was unread. */
export function udpFlow(
  stream: WispStream,
  { transport }: Connection,
  { memory, onLimit }: DialOptions,
): DatagramFlow {
  const unread = new DatagramQueue<Uint8Array>({
    maxSize: MAX_UNREAD_SIZE,
    onLimit: () => onLimit?.("maxBufferSize"),
  });
  let deliver: ((datagram?: Uint8Array) => void) | undefined;

  function update(): void {
    for (let datagram; (datagram = stream.read());) {
      if (!unread.push(datagram, datagram.length, memory)) onLimit?.("maxMemorySize");
    }
    if (deliver && unread.length) {
      deliver(unread.shift());
      deliver = undefined;
      if (stream.error) Promise.resolve().then(update);
    } else if (stream.error && !unread.length) {
      if ((stream.error as WispError).reason !== VOLUNTARY) return controller.fail(stream.error);
      controller.endReading();
      deliver?.();
    }
  }

  const controller = new StreamController({
    read: () =>
      new Promise((resolve) => {
        deliver = resolve;
        update();
      }),
    async write(datagram) {
      if (transport.full) await transport.drain();
      if (stream.error && !unread.length) throw stream.error;
      if (stream.room && datagram.length <= stream.room) stream.write(datagram);
    },
    closeWrite: () => Promise.resolve(stream.close(VOLUNTARY)),
    reset() {
      unread.clear();
      stream.close(CUT, new NetworkError("reset", "Aborted the Wisp stream"));
    },
  });
  stream.onChange = update;
  update();
  return controller.stream;
}
