import { connectToHandler, type Exchange } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { FORBIDDEN_METHOD } from "../../internal/http_methods.ts";
import { joinStreams } from "../../internal/join_streams.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { DialOptions, MemoryAccount } from "../../stack/mod.ts";
import type { Arrival } from "./_arrival.ts";
import { addressOf } from "./_destination.ts";
import { gatherWrites } from "./_gather.ts";
import type { Settings } from "./_settings.ts";
import { Transfer } from "./_transfer.ts";

/** An upstream's open connections. Each carries HTTP, perhaps inside TLS or a CONNECT, or both. */
export class Connections {
  isClosed = false;
  readonly #settings: Settings;
  readonly #resets = new Set<() => void>();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Gives the guest's end of a new connection. */
  open(target: Address, dial: DialOptions): ByteStream {
    const memory = new ClosingAccount(dial.memory);
    const clock = dial.clock ?? this.#settings.clock;
    const { closed } = memory;
    const arrival = { target, dial: { ...dial, memory, clock }, settings: this.#settings, closed };
    return this.#serveHttp(arrival, () => memory.close());
  }

  close(): void {
    this.isClosed = true;
    for (const reset of this.#resets) reset();
    this.#settings.abandoned.abortAll();
  }

  #serveHttp(arrival: Arrival, onClose = ignore): ByteStream {
    const { authority, chunked, maxHeadSize, headTimeoutMs, maxPipelinedSize } = this.#settings;
    const { dial, isSecure } = arrival;
    const connection = connectToHandler((exchange) => this.#answer(exchange, arrival), {
      chunked,
      maxHeadSize,
      headTimeoutMs,
      maxPipelinedSize,
      clock: dial.clock,
      memory: dial.memory,
      onLimit: dial.onLimit,
      secure: isSecure,
      onTls: authority && !isSecure ? (stream) => this.#serveTls(stream, arrival) : undefined,
      onClose: () => {
        this.#resets.delete(connection.reset);
        onClose();
      },
    });
    this.#resets.add(connection.reset);
    // The end of an upload may be held up in TLS or a CONNECT, which do not outlive a reset for long.
    arrival.closed.then(connection.takeRest);
    return connection;
  }

  async #serveTls(stream: ByteStream, arrival: Arrival): Promise<void> {
    const { target: { hostname, port }, dial: { memory, onLimit, clock } } = arrival;
    // A handshake that fails has told the guest why, and ends the stream itself.
    const plain = await this.#settings.authority!.serve(stream, {
      hostname: hostname.replace(/^\[|\]$/g, ""),
      // Many clients leave it out, and a request that is cut shows that by its own framing.
      requireCloseNotify: false,
      memory,
      onLimit,
      clock,
    }).catch(ignore);
    if (!plain) return;
    const target = { hostname: plain.serverName ?? hostname, port };
    const guest = { readable: plain.readable, writable: gatherWrites(plain.writable, memory) };
    joinStreams(guest, this.#serveHttp({ ...arrival, target, isSecure: true }));
  }

  #answer(exchange: Exchange, arrival: Arrival): Promise<void> {
    const { method } = exchange.head;
    if (this.isClosed) return exchange.refuse(503, "The fetch upstream is closed");
    // One tunnel inside another could go on for ever.
    const mayTunnel = this.#settings.authority && !arrival.isTunnelled;
    if (method === "CONNECT" && mayTunnel) return this.#tunnel(exchange, arrival);
    if (FORBIDDEN_METHOD.test(method)) return exchange.refuse(501, `fetch cannot send ${method}`);
    return new Transfer(exchange, arrival).run();
  }

  async #tunnel(exchange: Exchange, arrival: Arrival): Promise<void> {
    const target = addressOf(exchange.url(arrival.target));
    if (!await new Transfer(exchange, arrival).permitsTunnel(target)) return;
    const inside = { ...arrival, target, isSecure: false, isTunnelled: true };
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
