import { createServer, type Server, type Socket } from "node:net";
import { qemuLink } from "../adapters/qemu/mod.ts";
import { StreamController } from "../internal/byte_stream.ts";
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
  const unread: Uint8Array[] = [];
  let isClosed = false;
  let wake: () => void = ignore;
  socket.on("data", (chunk: Uint8Array) => {
    if (unread.push(chunk) > 1) socket.pause();
    wake();
  });
  socket.on("close", () => {
    isClosed = true;
    wake();
  });
  return new StreamController({
    async read() {
      if (unread.length === 0 && !isClosed) {
        socket.resume();
        await new Promise<void>((resolve) => wake = resolve);
      }
      return unread.shift();
    },
    write: (chunk) => new Promise((resolve) => socket.write(chunk, () => resolve())),
    closeWrite: () => new Promise((resolve) => socket.end(resolve)),
    reset: () => socket.destroy(),
  }).stream;
}
