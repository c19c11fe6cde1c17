import { createSocket, type RemoteInfo } from "node:dgram";
import { copy } from "../../internal/bytes.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Address, DatagramFlow } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import { type OpenSockets, socketError, systemCode } from "./_errors.ts";

/** What a waiting datagram costs beyond its bytes, so that empty ones are bounded too. */
const DATAGRAM_OVERHEAD = 256;

/** Opens a flow to an IP address. Datagrams from anywhere else are dropped. */
export function dialUdp(
  target: Address,
  open: OpenSockets,
  { signal, memory, onLimit, maxDatagramQueueSize }: DialOptions & { maxDatagramQueueSize: number },
): Promise<DatagramFlow> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const socket = createSocket(target.hostname.includes(":") ? "udp6" : "udp4");
    const queue: Uint8Array[] = [];
    let queueSize = 0;
    let wanted = false;
    let reading: ReadableStreamDefaultController<Uint8Array>;
    let writing: WritableStreamDefaultController;
    let finishWrite: (() => void) | undefined;

    function end(reason: unknown = new NetworkError("closed", "The flow is closed")): void {
      if (!open.delete(end)) return;
      signal?.removeEventListener("abort", giveUp);
      reject(reason);
      finishWrite?.();
      reading.error(reason);
      writing.error(reason);
      socket.close();
      queue.length = 0;
      memory?.release(queueSize);
    }

    function receive(datagram: Uint8Array, from: RemoteInfo): void {
      const size = datagram.length + DATAGRAM_OVERHEAD;
      // Deno's `connect` only remembers the peer, so the kernel lets anyone through.
      if (!open.has(end) || from.address !== target.hostname || from.port !== target.port) return;
      if (wanted) {
        wanted = false;
        reading.enqueue(copy(datagram));
      } else if (queueSize + size > maxDatagramQueueSize) onLimit?.("maxDatagramQueueSize");
      else if (memory?.reserve(size) === false) onLimit?.("maxMemorySize");
      else {
        queueSize += size;
        queue.push(copy(datagram));
      }
    }

    const giveUp = () => end(signal?.reason);
    const fail = (error: unknown) => end(socketError(error, target));

    const readable = new ReadableStream<Uint8Array>({
      start: (controller) => void (reading = controller),
      pull() {
        const datagram = queue.shift();
        wanted = !datagram;
        if (!datagram) return;
        queueSize -= datagram.length + DATAGRAM_OVERHEAD;
        memory?.release(datagram.length + DATAGRAM_OVERHEAD);
        reading.enqueue(datagram);
      },
      cancel: () => end(),
    }, { highWaterMark: 0 });

    const writable = new WritableStream<Uint8Array>({
      start: (controller) => void (writing = controller),
      write: (datagram) =>
        new Promise<void>((resolve) => {
          finishWrite = resolve;
          socket.send(datagram, (error) => {
            // A datagram that is too large, or finds no room, is only lost.
            if (error && !["EMSGSIZE", "ENOBUFS"].includes(systemCode(error))) fail(error);
            resolve();
          });
        }),
      close() {
        reading.close();
        end();
      },
      abort: () => end(),
    });

    open.add(end);
    signal?.addEventListener("abort", giveUp);
    socket.on("error", fail);
    socket.on("message", receive);
    socket.on("connect", () => {
      signal?.removeEventListener("abort", giveUp);
      resolve({ readable, writable });
    });
    try {
      socket.connect(target.port, target.hostname);
    } catch (error) {
      fail(error);
    }
  });
}
