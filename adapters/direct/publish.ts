import { createServer } from "node:net";
import { ignore } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Stack, Target } from "../../stack/mod.ts";
import { listen } from "../_node/listen.ts";
import type { OpenSockets } from "./_errors.ts";
import { adoptSocket } from "./_socket.ts";
import { toStreams } from "./_tcp.ts";

/** Options of {@linkcode publishPort}. */
export interface PublishOptions {
  /** The host's address to listen on; 127.0.0.1 by default. */
  hostname?: string;
  /** The host's port; 0 picks a free one. */
  port: number;
  /** Where in the guests' network each connection goes. */
  target: Target;
  /** How many connections may be open; 1024 by default. */
  maxConnections?: number;
  /** Told when a connection cannot be passed on. Its client gets a reset. */
  onError?: (error: unknown) => void;
}

/** A host port that leads into a guest. */
export interface PublishedPort {
  /** Where it listens. */
  readonly localAddress: Address;
  /** Stops listening, and resets its connections. */
  close(): void;
}

/** Listens on a TCP port of the host, and passes each connection on through `gateway`. */
export async function publishPort(
  gateway: Pick<Stack, "connect">,
  options: PublishOptions,
): Promise<PublishedPort> {
  const { hostname = "127.0.0.1", port, target, maxConnections = 1024, onError = ignore } = options;
  const report = (error: unknown) => Promise.resolve(error).then(onError).catch(ignore);
  const open: OpenSockets = new Set();
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true });
  server.maxConnections = maxConnections;
  server.on("connection", async (socket) => {
    const peer = { hostname: socket.remoteAddress ?? "", port: socket.remotePort ?? 0 };
    const client = toStreams(adoptSocket(socket), peer, open);
    try {
      const guest = await gateway.connect(target);
      client.readable.pipeTo(guest.writable).catch(ignore);
      guest.readable.pipeTo(client.writable).catch(ignore);
    } catch (error) {
      client.readable.cancel(error).catch(ignore);
      report(error);
    }
  });
  const localAddress = await listen(server, hostname, port);
  server.on("error", report);
  return {
    localAddress,
    close() {
      server.close();
      for (const reset of open) reset(new Error("The published port is closed"));
    },
  };
}
