import { connectToHandler, type Exchange, headerList } from "../../http/mod.ts";
import { ignore, messageOf } from "../../internal/errors.ts";
import { joinStreams } from "../../internal/join_streams.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { DialOptions, MemoryAccount } from "../../stack/mod.ts";
import type { FetchConfig, RequestContext } from "../_fetch/config.ts";
import { addressOf, findDestination } from "../_fetch/destination.ts";
import { isShutdown } from "../_fetch/failure.ts";
import { Transfer } from "../_fetch/transfer.ts";
import { gatherWrites } from "./_gather.ts";
import { openWebSocket } from "./_websocket.ts";

/** Upgrades that ordinary clients offer with any request, and go on without (RFC 9110 §7.8). */
const OPTIONAL_UPGRADE = /^(h2c?|http\/.*|tls\/.*)$/;

interface ConnectionContext extends RequestContext {
  /** Resolves when the guest's own connection, the outermost, has ended. */
  closed: Promise<void>;
  /** Whether the requests come inside a CONNECT. */
  isTunnelled?: boolean;
}

/** An upstream's open connections. Each carries HTTP, perhaps inside TLS or a CONNECT, or both. */
export class Connections {
  isClosed = false;
  readonly #config: FetchConfig;
  readonly #resets = new Set<() => void>();

  constructor(config: FetchConfig) {
    this.#config = config;
  }

  /** Gives the guest's end of a new connection. */
  open(target: Address, dial: DialOptions): ByteStream {
    const memory = new ClosingAccount(dial.memory);
    const clock = dial.clock ?? this.#config.clock;
    const { closed } = memory;
    // Unless the guest is known, nothing is kept from one connection for another.
    const guest = dial.guest ?? { memory };
    const context = {
      target,
      dial: { ...dial, memory, clock, guest },
      config: this.#config,
      closed,
    };
    return this.#serveHttp(context, () => memory.close());
  }

  close(): void {
    this.isClosed = true;
    for (const reset of this.#resets) reset();
    this.#config.abandoned.abortAll();
    this.#config.held.clear();
  }

  #serveHttp(context: ConnectionContext, onClose = ignore): ByteStream {
    const { authority, chunked, maxHeadSize, headTimeoutMs, maxPipelinedSize } = this.#config;
    const { dial, isSecure } = context;
    const connection = connectToHandler((exchange) => this.#answer(exchange, context), {
      chunked,
      maxHeadSize,
      headTimeoutMs,
      maxPipelinedSize,
      clock: dial.clock,
      memory: dial.memory,
      onLimit: dial.onLimit,
      secure: isSecure,
      onTls: authority && !isSecure ? (stream) => this.#serveTls(stream, context) : undefined,
      onClose: () => {
        this.#resets.delete(connection.reset);
        onClose();
      },
    });
    this.#resets.add(connection.reset);
    // The end of an upload may be held up in TLS or a CONNECT, which do not outlive a reset for long.
    context.closed.then(connection.takeRest);
    return connection;
  }

  async #serveTls(stream: ByteStream, context: ConnectionContext): Promise<void> {
    const { target: { hostname, port }, dial: { memory, onLimit, onTlsFailure, clock } } = context;
    // A handshake that fails has told the guest why, and ends the stream itself.
    const plain = await this.#config.authority!.serve(stream, {
      hostname: hostname.replace(/^\[|\]$/g, ""),
      // Many clients leave it out, and a request that is cut shows that by its own framing.
      requireCloseNotify: false,
      memory,
      onLimit,
      clock,
    }).catch((error) => {
      if (this.isClosed || isShutdown(error)) return;
      onTlsFailure?.({ hostname, port, cause: messageOf(error) });
    });
    if (!plain) return;
    const target = { hostname: plain.serverName ?? hostname, port };
    const guest = { readable: plain.readable, writable: gatherWrites(plain.writable, memory) };
    joinStreams(guest, this.#serveHttp({ ...context, target, isSecure: true }));
  }

  #answer(exchange: Exchange, context: ConnectionContext): Promise<void> {
    const { method, headers } = exchange.head;
    if (this.isClosed) return exchange.refuse(503, "The fetch upstream is closed");
    const transfer = new Transfer(exchange, context);
    // One tunnel inside another could go on for ever.
    if (method === "CONNECT" && this.#config.authority && !context.isTunnelled) {
      return transfer.runTunnel((url, signal) => this.#tunnel(exchange, url, signal, context));
    }
    if (headerList(headers, "upgrade").every((name) => OPTIONAL_UPGRADE.test(name))) {
      return transfer.run();
    }
    return transfer.runTunnel((url, signal) => openWebSocket(exchange, url, signal, context));
  }

  async #tunnel(
    exchange: Exchange,
    url: URL,
    signal: AbortSignal,
    context: ConnectionContext,
  ): Promise<void> {
    const target = addressOf(url);
    // As https, the port is never changed by an upgrade.
    await findDestination(new URL(`https://${target.hostname}:${target.port}`), context);
    signal.throwIfAborted();
    const inside = { ...context, target, isSecure: false, isTunnelled: true };
    joinStreams(exchange.tunnel(), this.#serveHttp(inside));
  }
}

/**
 * A connection's share of the gateway's budget, which ends with the connection. What had arrived by
 * then must still get through, and can no longer grow, so from then on nothing is refused.
 */
class ClosingAccount implements MemoryAccount {
  #account?: MemoryAccount;
  #used = 0;
  #onClosed = ignore;
  readonly closed = new Promise<void>((resolve) => this.#onClosed = resolve);

  constructor(account?: MemoryAccount) {
    this.#account = account;
  }

  reserve(bytes: number): boolean {
    if (this.#account?.reserve(bytes) === false) return false;
    this.#used += bytes;
    return true;
  }

  release(bytes: number): void {
    this.#used -= bytes;
    this.#account?.release(bytes);
  }

  close(): void {
    if (this.#used > 0) this.release(this.#used);
    this.#account = undefined;
    this.#onClosed();
  }
}
