import { checkRuntime } from "../_node/runtime.ts";
import { reporter } from "../_websocket/reporter.ts";
import { serverUpstream } from "../_websocket/server_upstream.ts";
import type { WispWebSocket } from "../_websocket/types.ts";
import type { BridgeContext } from "./_bridge.ts";
import { Budget } from "./_budget.ts";
import { Client } from "./_client.ts";
import { type Settings, settingsOf, type WispServiceOptions } from "./options.ts";

/** Serves Wisp on any number of WebSockets, within shared limits. */
export class WispService {
  /** How often each limit has refused or cut something. */
  readonly limitsHit: Record<string, number> = {};
  readonly context: Settings & BridgeContext;
  readonly memory: Budget;
  readonly #clients = new Set<Client>();
  #closing: Promise<void> | undefined;

  constructor(options: WispServiceOptions) {
    checkRuntime();
    this.context = {
      ...settingsOf(options),
      upstream: serverUpstream(options.upstream, options),
      onLimit: (limit) => void (this.limitsHit[limit] = (this.limitsHit[limit] ?? 0) + 1),
      onError: reporter(options.onError),
      onRefusal: reporter(options.onRefusal),
    };
    this.memory = new Budget(this.context.maxMemorySize);
  }

  get streamCount(): number {
    return [...this.#clients].reduce((sum, client) => sum + client.streamCount, 0);
  }

  /** Serves one WebSocket. */
  accept(socket: WispWebSocket, version: 1 | 2): Client {
    const memory = this.memory.share(this.context.maxMemorySize / 2);
    const client = new Client(socket, version, memory, this.context);
    this.#clients.add(client);
    client.finished.then(() => this.#clients.delete(client));
    return client;
  }

  /** Refuses new streams, and lets each client go when its last ends, or after `shutdownMs`. */
  close(): Promise<void> {
    return this.#closing ??= this.#shutDown();
  }

  async #shutDown(): Promise<void> {
    const { clock, shutdownMs, upstream } = this.context;
    const clients = [...this.#clients];
    const cancel = clock.schedule(shutdownMs, () => clients.forEach((client) => client.abort()));
    for (const client of clients) client.stop();
    await Promise.all(clients.map((client) => client.finished));
    cancel();
    upstream.close?.();
  }
}
