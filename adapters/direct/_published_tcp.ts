import { createServer } from "node:net";
import { ignore } from "../../internal/errors.ts";
import type { ByteStream, Clock, TcpSocket } from "../../stack/mod.ts";
import { listen } from "../_node/listen.ts";
import { NodeTcpSocket } from "../_node/tcp_socket.ts";
import type { OpenSockets } from "../_sockets/errors.ts";
import { LINGER_MS } from "../_sockets/linger.ts";
import { toStreams } from "../_sockets/tcp_streams.ts";
import type { PublishedPort, PublishSettings } from "./publish_types.ts";

/** Listens on a TCP port, and joins each client to a connection from `connect`. */
export async function publishTcp(
  connect: () => Promise<TcpSocket>,
  { hostname, port, maxConnections, clock, onError }: PublishSettings,
): Promise<PublishedPort> {
  const open: OpenSockets = new Set();
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true });
  server.maxConnections = maxConnections;
  server.on("connection", async (socket) => {
    const peer = { hostname: socket.remoteAddress ?? "", port: socket.remotePort ?? 0 };
    const client = toStreams(new NodeTcpSocket(socket), peer, open);
    try {
      await splice(client, await connect(), open, clock);
    } catch (error) {
      client.readable.cancel(error).catch(ignore);
      onError(error);
    }
  });
  const localAddress = await listen(server, hostname, port);
  server.on("error", onError);
  return {
    localAddress,
    close() {
      server.close();
      for (const reset of open) reset(new Error("The published port is closed"));
    },
  };
}

/** Copies both ways. When one side fails, what it had sent is delivered before the other is reset. */
async function splice(
  client: ByteStream,
  guest: TcpSocket,
  open: OpenSockets,
  clock: Clock,
): Promise<void> {
  const discarding = new AbortController();
  const resetGuest = (reason?: unknown) => guest.abort(reason);
  let cancelTimer: (() => void) | undefined;

  async function pass(from: ByteStream, to: ByteStream): Promise<void> {
    try {
      await from.readable.pipeTo(to.writable, { preventAbort: true, preventCancel: true });
    } catch (error) {
      cancelTimer ??= clock.schedule(LINGER_MS, () => resetGuest(error));
      // A peer that is blocked in a write of its own would never get round to reading.
      from.readable.pipeTo(new WritableStream(), { signal: discarding.signal }).catch(ignore);
      await to.writable.abort(error).catch(ignore);
    }
  }

  open.add(resetGuest);
  await Promise.all([pass(client, guest), pass(guest, client)]);
  open.delete(resetGuest);
  cancelTimer?.();
  discarding.abort();
}
