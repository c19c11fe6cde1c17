import type { RemoteInfo } from "node:dgram";
import { copy } from "../../internal/bytes.ts";
import { ignore } from "../../internal/errors.ts";
import type { DatagramFlow } from "../../stack/mod.ts";
import { listenUdp } from "../_node/listen.ts";
import type { PublishedPort, PublishSettings } from "./publish_types.ts";

/** How many bytes may wait for the guest, from one client and from all. More is dropped. */
const CLIENT_QUEUE_SIZE = 256 * 1024;
const PORT_QUEUE_SIZE = 4 * 1024 * 1024;
/** What a waiting datagram costs beyond its bytes, so that empty ones are bounded too. */
const DATAGRAM_OVERHEAD = 256;

/** A sender on the host's side, and its flow into the guest. */
interface Client {
  readonly key: string;
  /** Gives nothing if the flow did not open. */
  writer?: Promise<WritableStreamDefaultWriter<Uint8Array> | void>;
  queueSize: number;
  activeAt: number;
}

/** Listens on a UDP port, and gives each client a flow of its own from `connect`. */
export async function publishUdp(
  connect: () => Promise<DatagramFlow>,
  { hostname, port, maxConnections, idleTimeoutMs, clock, onError }: PublishSettings,
): Promise<PublishedPort> {
  const { socket, localAddress } = await listenUdp(hostname, port);
  /** Stalest first. */
  const clients = new Map<string, Client>();
  const isOpen = (client: Client) => clients.get(client.key) === client;
  let queueSize = 0;
  let cancelTimer: (() => void) | undefined;
  let isClosed = false;

  function touch(client: Client): void {
    client.activeAt = clock.now();
    clients.delete(client.key);
    clients.set(client.key, client);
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
    if (!isOpen(client)) return;
    clients.delete(client.key);
    client.writer?.then((writer) => writer?.abort()).catch(ignore);
  }

  function fail(client: Client, error: unknown): void {
    if (isOpen(client)) onError(error);
    end(client);
  }

  async function passReplies(client: Client, flow: DatagramFlow, to: RemoteInfo): Promise<void> {
    for await (const reply of flow.readable) {
      if (!isOpen(client)) return;
      touch(client);
      // A reply that cannot be sent is only lost.
      await new Promise((resolve) => socket.send(reply, to.port, to.address, resolve));
    }
    end(client);
  }

  function admit(key: string, from: RemoteInfo): Client {
    if (clients.size >= maxConnections) end(clients.values().next().value!);
    const client: Client = { key, queueSize: 0, activeAt: 0 };
    const onFailure = (error: unknown) => fail(client, error);
    client.writer = Promise.resolve().then(connect).then((flow) => {
      passReplies(client, flow, from).catch(onFailure);
      return flow.writable.getWriter();
    }).catch(onFailure);
    return client;
  }

  async function passOn(client: Client, data: Uint8Array): Promise<void> {
    const size = data.length + DATAGRAM_OVERHEAD;
    if (client.queueSize + size > CLIENT_QUEUE_SIZE || queueSize + size > PORT_QUEUE_SIZE) return;
    const datagram = copy(data);
    client.queueSize += size;
    queueSize += size;
    // The flow's readable side reports a failure.
    await client.writer?.then((writer) => writer?.write(datagram)).catch(ignore);
    client.queueSize -= size;
    queueSize -= size;
  }

  socket.on("error", onError);
  socket.on("message", (data, from) => {
    const key = `${from.address} ${from.port}`;
    const client = clients.get(key) ?? admit(key, from);
    touch(client);
    passOn(client, data);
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
