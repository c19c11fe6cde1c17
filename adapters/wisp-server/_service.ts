import { systemClock } from "../../internal/clock.ts";
import { checkRange, ignore } from "../../internal/errors.ts";
import type { MemoryAccount } from "../../stack/mod.ts";
import { WispCloseReason, WispError, type WispRequest, WispServerSession } from "../../wisp/mod.ts";
import { passwordTest } from "../_websocket/password.ts";
import { chooseUpstream } from "../_websocket/server_upstream.ts";
import { reporter } from "../_websocket/reporter.ts";
import { Transport } from "../_wisp/transport.ts";
import { CONNECTING, OPEN, type WispWebSocket } from "../_websocket/types.ts";
import { Bridge, type BridgeContext } from "./_bridge.ts";
import type { WispServiceOptions } from "./options.ts";

/** Data waits for a full socket, but replies to a client that reads nothing would pile up. */
const MAX_UNREAD_REPLIES = 65536;
const DATA_PACKET = 2;

interface Client {
  session: WispServerSession;
  transport: Transport;
  /** Its streams, including closed ones whose upload is still on its way to the target. */
  bridges: Set<Bridge>;
  openStreams: number;
  memoryUsed: number;
  gone: boolean;
  onFinished(): void;
}

/** Serves Wisp on any number of WebSockets, within shared limits. */
export class WispService {
  /** How often each limit has refused or cut something. */
  readonly limitsHit: Record<string, number> = {};
  readonly #settings;
  readonly #context: BridgeContext;
  readonly #releaseUpstream: () => void;
  readonly #clients = new Set<Client>();
  #memoryUsed = 0;
  #closing: Promise<void> | undefined;
  #onEmpty = ignore;

  constructor(options: WispServiceOptions) {
    const {
      maxStreams = 4096,
      maxBufferSize = 16 << 20,
      maxMemorySize = 512 << 20,
      handshakeTimeoutMs = 10_000,
      connectTimeoutMs = 30_000,
      shutdownMs = 2000,
      clock = systemClock,
    } = options;
    const sizes = { maxStreams, maxBufferSize, maxMemorySize, handshakeTimeoutMs };
    for (const [name, value] of Object.entries({ ...sizes, connectTimeoutMs })) {
      checkRange(name, value, 1, Infinity);
    }
    checkRange("shutdownMs", shutdownMs, 0, Infinity);
    const isPassword = passwordTest(options.password);
    const [upstream, releaseUpstream] = chooseUpstream(options.upstream, options.allow);
    this.#releaseUpstream = releaseUpstream;
    this.#settings = { ...sizes, shutdownMs, isPassword, motd: options.motd };
    this.#context = {
      upstream,
      clock,
      connectTimeoutMs,
      onLimit: (limit) => this.count(limit),
      onError: reporter(options.onError),
    };
  }

  get streamCount(): number {
    return [...this.#clients].reduce((sum, client) => sum + client.bridges.size, 0);
  }

  get memoryUsed(): number {
    return this.#memoryUsed;
  }

  count(limit: string): void {
    this.limitsHit[limit] = (this.limitsHit[limit] ?? 0) + 1;
  }

  /** Serves one WebSocket. Resolves when it and its streams are over. */
  accept(socket: WispWebSocket, version: 1 | 2): Promise<void> {
    const { isPassword, motd } = this.#settings;
    const { clock, upstream } = this.#context;
    let unreadReplies = 0;
    const session = new WispServerSession({
      version,
      motd,
      udp: !!upstream.connectUdp,
      maxBufferSize: this.#settings.maxBufferSize,
      authenticate: isPassword && (({ password }) => isPassword(password)),
      send: (message) => {
        transport.send(message);
        if (message[0] === DATA_PACKET) return;
        unreadReplies = transport.full ? unreadReplies + 1 : 0;
        if (unreadReplies !== MAX_UNREAD_REPLIES) return;
        this.count("unreadReplies");
        session.close();
        socket.terminate?.();
      },
      onConnect: (request) => this.#open(client, request),
      onReady: () => cancelDeadline(),
      onClose: (error) => {
        cancelDeadline();
        if (error instanceof WispError && error.code === "blocked") this.count("password");
        transport.close();
        socket.close();
        client.gone = true;
        this.#review(client);
      },
    });
    const transport = new Transport(socket, clock, session);
    const cancelDeadline = clock.schedule(this.#settings.handshakeTimeoutMs, () => {
      this.count("handshakeTimeoutMs");
      session.close();
    });
    const client: Client = {
      session,
      transport,
      bridges: new Set(),
      openStreams: 0,
      memoryUsed: 0,
      gone: false,
      onFinished: ignore,
    };
    this.#clients.add(client);
    return new Promise((resolve) => {
      client.onFinished = resolve;
      if (socket.readyState === CONNECTING) socket.addEventListener("open", () => session.start());
      else if (socket.readyState === OPEN) session.start();
      else session.close();
    });
  }

  /** Refuses new streams, and lets each client go when its last ends, or after `shutdownMs`. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const cancel = this.#context.clock.schedule(this.#settings.shutdownMs, () => {
      for (const { session, bridges } of this.#clients) {
        session.close();
        for (const bridge of bridges) bridge.abort();
      }
    });
    this.#closing = new Promise<void>((resolve) => this.#onEmpty = resolve).then(() => {
      cancel();
      this.#releaseUpstream();
    });
    if (!this.#clients.size) this.#onEmpty();
    for (const client of this.#clients) this.#review(client);
    return this.#closing;
  }

  #open(client: Client, request: WispRequest): void {
    const { maxStreams } = this.#settings;
    if (this.#closing) return request.stream.close(WispCloseReason.Throttled);
    if (client.openStreams >= maxStreams || client.bridges.size >= 2 * maxStreams) {
      this.count("maxStreams");
      return request.stream.close(WispCloseReason.Throttled);
    }
    const memory = this.#account(client);
    const bridge = new Bridge(request, client.transport, memory, this.#context);
    client.bridges.add(bridge);
    client.openStreams++;
    bridge.run(() => client.openStreams--).then(() => {
      memory.close();
      client.bridges.delete(bridge);
      this.#review(client);
    });
  }

  /** One stream's share of the budget. Closing it gives back whatever is left. */
  #account(client: Client): MemoryAccount & { close(): void } {
    const { maxMemorySize } = this.#settings;
    let heldSize = 0;
    let closed = false;
    const add = (size: number) => {
      heldSize += size;
      client.memoryUsed += size;
      this.#memoryUsed += size;
    };
    return {
      reserve: (size) => {
        const fits = !closed && this.#memoryUsed + size <= maxMemorySize &&
          client.memoryUsed + size <= maxMemorySize / 2;
        if (fits) add(size);
        return fits;
      },
      release: (size) => add(-Math.min(size, heldSize)),
      close() {
        closed = true;
        add(-heldSize);
      },
    };
  }

  /** Lets a client go once nothing more is to be done for it. */
  #review(client: Client): void {
    if (client.bridges.size) return;
    if (!client.gone) {
      // Its last bytes must leave first, as the listener soon cuts a socket that is slow to close.
      if (this.#closing) client.transport.drain(0).then(() => client.session.close());
      return;
    }
    this.#clients.delete(client);
    client.onFinished();
    if (!this.#clients.size) this.#onEmpty();
  }
}
