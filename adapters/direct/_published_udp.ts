import type { RemoteInfo } from "node:dgram";
import { type LockedChannel, lockStream } from "../../internal/byte_stream.ts";
import { copy } from "../../internal/bytes.ts";
import { DatagramQueue } from "../../internal/datagram_queue.ts";
import { ignore } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import { Account } from "../../internal/memory.ts";
import type { DatagramFlow } from "../../stack/mod.ts";
import { listenUdp } from "../_node/listen.ts";
import type { PublishedPort, PublishSettings } from "./publish.ts";

/** How many bytes may wait for the guest, from one client and from all. More is dropped. */
const CLIENT_QUEUE_SIZE = 256 * 1024;
const PORT_QUEUE_SIZE = 4 * 1024 * 1024;

/** A sender on the host's side, and its flow into the guest. */
interface Client {
  readonly key: string;
  readonly waiting: DatagramQueue<Uint8Array>;
  /** Absent while it opens. */
  flow?: LockedChannel;
  isWriting: boolean;
  activeAt: number;
}

/** Listens on a UDP port, and gives each client a flow of its own from `connect`. */
export async function publishUdp(
  connect: () => Promise<DatagramFlow>,
  { hostname, port, maxConnections, idleTimeoutMs, clock, onError }: PublishSettings,
): Promise<PublishedPort> {
  const { socket, localAddress } = await listenUdp(hostname, port);
  const clients = new LruTable<string, Client>({ capacity: maxConnections, onEvict: free });
  const memory = new Account({ limit: PORT_QUEUE_SIZE });
  const isOpen = (client: Client) => clients.get(client.key) === client;
  let cancelTimer: (() => void) | undefined;
  let isClosed = false;

  function touch(client: Client): void {
    client.activeAt = clock.now();
    clients.put(client.key, client);
    cancelTimer ??= clock.schedule(idleTimeoutMs, expire);
  }

  function expire(): void {
    cancelTimer = undefined;
    for (const client of clients.values()) {
      const leftMs = client.activeAt + idleTimeoutMs - clock.now();
      if (leftMs > 0) return void (cancelTimer = clock.schedule(leftMs, expire));
      end(client);
    }
  }

  function end(client: Client): void {
    if (isOpen(client)) clients.delete(client.key);
    free(client);
  }

  function free({ waiting, flow }: Client): void {
    waiting.clear();
    flow?.reset(undefined);
  }

  /** Opens the client's flow, and passes the guest's replies back until either side ends. */
  async function serve(client: Client, { address, port }: RemoteInfo): Promise<void> {
    try {
      const flow = client.flow = lockStream(await connect());
      passOn(client);
      for (let reply; isOpen(client) && (reply = await flow.read()) && isOpen(client);) {
        touch(client);
        // A reply that cannot be sent is only lost.
        await new Promise((resolve) => socket.send(reply!, port, address, resolve));
      }
    } catch (error) {
      if (isOpen(client)) onError(error);
    }
    end(client);
  }

  async function passOn(client: Client): Promise<void> {
    const { flow, waiting } = client;
    if (!flow || client.isWriting) return;
    client.isWriting = true;
    // The flow's reading side reports a failure.
    while (waiting.length > 0) await flow.write(waiting.shift()!).catch(ignore);
    client.isWriting = false;
  }

  socket.on("error", onError);
  socket.on("message", (data, from) => {
    const key = `${from.address} ${from.port}`;
    const known = clients.get(key);
    const client = known ??
      {
        key,
        waiting: new DatagramQueue({ maxSize: CLIENT_QUEUE_SIZE }),
        isWriting: false,
        activeAt: 0,
      };
    touch(client);
    client.waiting.push(copy(data), data.length, memory);
    if (known) passOn(client);
    else serve(client, from);
  });
  return {
    localAddress,
    close() {
      if (isClosed) return;
      isClosed = true;
      cancelTimer?.();
      clients.forEach(end);
      socket.close();
    },
  };
}
