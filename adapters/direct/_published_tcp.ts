import { ignore } from "../../internal/errors.ts";
import type { Address, ByteStream, Clock, TcpSocket } from "../../stack/mod.ts";
import { listenTcp } from "../_node/sockets.ts";
import type { OpenSockets } from "../_sockets/errors.ts";
import { LINGER_MS } from "../_sockets/linger.ts";
import { toStreams } from "../_sockets/tcp_streams.ts";
import type { HostTcpSocket } from "../_sockets/types.ts";
import type { PublishedPort, PublishSettings } from "./publish.ts";

/** Listens on a TCP port, and joins each client to a connection from `connect`. */
export async function publishTcp(
  connect: () => Promise<TcpSocket>,
  { hostname, port, maxConnections, clock, onError }: PublishSettings,
): Promise<PublishedPort> {
  const open: OpenSockets = new Set();
  async function accept(socket: HostTcpSocket, peer: Address): Promise<void> {
    const client = toStreams(socket, peer, open);
    try {
      await splice(client, await connect(), open, clock);
    } catch (error) {
      client.readable.cancel(error).catch(ignore);
      onError(error);
    }
  }
  const listener = await listenTcp({ hostname, port }, { maxConnections, accept, onError });
  return {
    localAddress: listener.localAddress,
    close() {
      listener.close();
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
      if (to === guest) await guest.flush().catch(ignore);
      await to.writable.abort(error).catch(ignore);
    }
  }

  open.add(resetGuest);
  await Promise.all([pass(client, guest), pass(guest, client)]);
  open.delete(resetGuest);
  cancelTimer?.();
  discarding.abort();
}
