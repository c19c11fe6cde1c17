import { Account } from "../../internal/memory.ts";
import type { Upstream } from "../../stack/mod.ts";
import { FrontDoor } from "../_server/front_door.ts";
import type { FrontDoorOptions } from "../_server/options.ts";
import { reporter } from "../_server/reporter.ts";
import { type DefaultUpstream, serverUpstream } from "../_server/upstream.ts";
import type { Visit } from "../_server/visit.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import { Client } from "./client.ts";
import { settingsOf, type WispServiceOptions, type WispServiceSettings } from "./options.ts";

/** What a Wisp server is doing now. */
export interface WispServerStats {
  /** Open WebSockets. */
  clients: number;
  /** Streams that hold a connection to a target, or are dialling one. */
  streams: number;
  /** The bytes held for slow targets, and of long messages that are still arriving. */
  memoryUsed: number;
  /** How often each limit has refused, slowed or cut something, by the name of its option. */
  limitsHit: Record<string, number>;
}

/** Serves Wisp on any number of WebSockets, within shared limits. */
export class WispService {
  readonly settings: WispServiceSettings;
  readonly door: FrontDoor;
  readonly upstream: Upstream;
  readonly memory: Account;
  readonly onRefusal: NonNullable<WispServiceOptions["onRefusal"]>;
  readonly #clients = new Set<Client>();
  #closing: Promise<void> | undefined;

  constructor(options: WispServiceOptions & FrontDoorOptions, byDefault?: DefaultUpstream) {
    this.settings = settingsOf(options);
    // Wisp asks for the password in its own handshake.
    this.door = new FrontDoor({ ...options, password: undefined });
    this.upstream = serverUpstream(options.upstream, options, byDefault);
    this.memory = new Account({ limit: this.settings.maxMemorySize });
    this.onRefusal = reporter(options.onRefusal);
  }

  stats(): WispServerStats {
    const streams = [...this.#clients].reduce((sum, client) => sum + client.streamCount, 0);
    return { ...this.door.stats(), streams, memoryUsed: this.memory.used };
  }

  /** Serves one WebSocket. */
  accept(socket: WispWebSocket, version: 1 | 2, visit: Visit): Client {
    const client = new Client(socket, version, visit, this);
    this.#clients.add(client);
    client.finished.then(() => this.#clients.delete(client));
    if (this.#closing) client.abort();
    return client;
  }

  /** Sends clients elsewhere, and lets each go when its last stream ends, or after `shutdownMs`. */
  close(): Promise<void> {
    return this.#closing ??= this.#shutDown();
  }

  async #shutDown(): Promise<void> {
    const { clock, shutdownMs } = this.door;
    const clients = [...this.#clients];
    // The door counts WebSockets, but an upload may outlive its WebSocket.
    const cancel = clock.schedule(shutdownMs, () => clients.forEach((client) => client.abort()));
    this.door.drain();
    for (const client of clients) client.drain();
    await Promise.all(clients.map((client) => client.finished));
    cancel();
    this.upstream.close?.();
  }
}
