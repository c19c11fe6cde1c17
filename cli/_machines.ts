import { createServer, type Server, type Socket } from "node:net";
import { qemuLink } from "../adapters/qemu/mod.ts";
import { ignore } from "../internal/errors.ts";
import type { ByteStream, Gateway } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import { warn } from "./_log.ts";

/** A server, not yet listening, that plugs each QEMU that connects into `gateway`. */
export function machineServer(gateway: Gateway, { flags, defer }: Invocation): Server {
  const maxClients = flags["max-clients"] ?? 256;
  /** Oldest first. */
  const sockets = new Set<Socket>();
  let hasWarned = false;

  /** A client that has never sent a byte gives way to a new one. A machine at work does not. */
  function makeRoom(): boolean {
    if (sockets.size < maxClients) return true;
    if (!hasWarned) warn(`The limit of ${maxClients} clients is reached; see --max-clients`);
    hasWarned = true;
    const silent = [...sockets].find((socket) => socket.bytesRead === 0);
    silent?.destroy();
    return silent !== undefined && sockets.delete(silent);
  }

  const server = createServer({ noDelay: true }, (socket) => {
    // A machine that is switched off may reset its socket. The "close" that follows says enough.
    socket.on("error", ignore);
    if (!makeRoom()) return void socket.destroy();
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
    gateway.attach(qemuLink(streamsOf(socket)));
  });
  defer(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server;
}

function streamsOf(socket: Socket): ByteStream {
  let isCancelled = false;
  const readable = new ReadableStream<Uint8Array>({
    start(controller) {
      socket.on("data", (chunk: Uint8Array) => {
        if (isCancelled) return;
        controller.enqueue(chunk);
        if (controller.desiredSize! <= 0) socket.pause();
      });
      socket.on("close", () => isCancelled || controller.close());
    },
    pull: () => void socket.resume(),
    cancel() {
      isCancelled = true;
      socket.destroy();
    },
  });
  const writable = new WritableStream<Uint8Array>({
    write: (chunk) => new Promise((resolve) => socket.write(chunk, () => resolve())),
  });
  return { readable, writable };
}
