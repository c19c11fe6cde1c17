import type { LockedChannel } from "../../internal/byte_stream.ts";
import { ignore, type NetworkError } from "../../internal/errors.ts";
import { type Account, outOfMemoryError } from "../../internal/memory.ts";
import type { Driver, TcpEndpoint } from "../socket/_tcp_endpoint.ts";

/** How long an upstream that refused a write has to say why, as with an error page. */
const ERROR_REPLY_MS = 3000;
/** After that, it is read for as long as it has each chunk ready within this. */
const NEXT_CHUNK_MS = 100;
/** How long a guest has to read a reply that ended cleanly, before a reset (RFC 9112 §9.6). */
const LINGER_MS = 500;
/** How much is read on behalf of a guest that is gone, so that its server goes on reading too. */
const MAX_DISCARD_SIZE = 4 * 1024 * 1024;
/** A larger chunk is a body that its maker holds anyway, not a buffer that the guest caused. */
const MAX_CHUNK_CHARGE = 256 * 1024;

/** One direction: `"waiting"` for the upstream, or `"ready"` for its next step. */
type Flow = "ready" | "waiting" | "ended";

/**
 * Copies both ways between a guest's connection and an upstream's. It takes the place of a socket,
 * whose streams would be a third of an idle connection's memory. When one side fails, the other gets
 * all that came before the failure, and then a reset.
 */
export class Splice implements Driver {
  /** Whether both directions have ended, one way or another. */
  isDone = false;
  bytesDelivered = 0;
  memoryUsed = 0;
  readonly #guest: TcpEndpoint;
  readonly #outside: LockedChannel;
  /** Pays for `#chunk`. */
  readonly #memory: Account;
  #download: Flow = "ready";
  #upload: Flow = "ready";
  /** The upstream's last chunk while the connection has no room for it, and how much has gone. */
  #chunk: Uint8Array | undefined;
  #chunkOffset = 0;
  #discarded = 0;
  /** Present once the upstream has failed. */
  #failure: { error: unknown; at: number } | undefined;
  #isReplyWhole = false;
  #cancelReadTimer = ignore;
  #cancelLinger: (() => void) | undefined;

  constructor(guest: TcpEndpoint, outside: LockedChannel) {
    this.#guest = guest;
    this.#outside = outside;
    this.#memory = guest.memory.open();
    outside.readClosed.catch((error) => this.#noteFailure(error));
  }

  get isClosed(): boolean {
    return this.#failure !== undefined;
  }

  progress(): void {
    if (this.isDone) return;
    const { error } = this.#guest;
    if (error) return this.#finishUpload(error);
    if (this.#failure) return this.#finishDownload(this.#failure.error);
    this.#stepDownload();
    this.#stepUpload();
    this.isDone = this.#download === "ended" && this.#upload === "ended";
  }

  /** Resets both connections. */
  fail(error: unknown): void {
    if (this.isDone) return;
    this.isDone = true;
    this.#dropChunk();
    this.#cancelReadTimer();
    this.#cancelLinger?.();
    this.#outside.reset(error);
    this.#guest.abort(error);
  }

  abandon(error: unknown): void {
    this.fail(error);
  }

  /** The guest's connection is gone. */
  #finishUpload(error: NetworkError): void {
    if (this.#failure) return this.fail(error);
    this.#stepUpload();
    if (this.#upload !== "waiting") return this.fail(error);
    this.#dropChunk();
    if (this.#download === "ready" && this.#discarded < MAX_DISCARD_SIZE) this.#read();
  }

  /** The upstream has failed. */
  #finishDownload(error: unknown): void {
    this.#guest.read(); // a guest that is stuck in a write would never get to its reading
    this.#stepDownload();
    if (this.#download !== "ended" || this.#guest.bufferedAmount > 0) return;
    // A guest that has closed must not hear that its last bytes arrived.
    if (!this.#isReplyWhole || this.#guest.readEnded) return this.fail(error);
    this.#cancelLinger ??= this.#guest.link.clock.schedule(LINGER_MS, () => this.fail(error));
  }

  #stepDownload(): void {
    if (this.#download !== "ready") return;
    const chunk = this.#chunk;
    if (chunk) {
      this.#chunkOffset += this.#guest.write(chunk.subarray(this.#chunkOffset));
      if (this.#chunkOffset < chunk.length) return;
      this.#dropChunk();
      this.#outside.recycle?.(chunk);
    }
    this.#read();
  }

  #read(): void {
    this.#download = "waiting";
    if (this.#failure) this.#limitRead(this.#failure.at);
    this.#outside.read().then((chunk) => {
      if (this.isDone || this.#download !== "waiting") return;
      this.#cancelReadTimer();
      this.#download = chunk ? "ready" : "ended";
      this.#isReplyWhole = !chunk;
      if (chunk) this.#takeChunk(chunk);
      else this.#guest.end();
      this.#guest.touch();
    }).catch((error) => {
      this.#download = "ended";
      this.#noteFailure(error);
    });
  }

  /** A chunk cannot be put back, so one that the budget has no room for cuts the connection. */
  #takeChunk(chunk: Uint8Array): void {
    const guest = this.#guest;
    if (guest.error) return void (this.#discarded += chunk.length || 1);
    this.#chunkOffset = guest.write(chunk);
    if (this.#chunkOffset === chunk.length) this.#outside.recycle?.(chunk);
    else if (this.#memory.reserve(Math.min(chunk.length, MAX_CHUNK_CHARGE))) this.#chunk = chunk;
    else guest.disconnect(outOfMemoryError());
  }

  #dropChunk(): void {
    this.#memory.resize(0);
    this.#chunk = undefined;
  }

  #stepUpload(): void {
    if (this.#upload !== "ready") return;
    const outside = this.#outside;
    const chunk = this.#guest.read();
    if (!chunk && !this.#guest.readEnded) return;
    this.#upload = "waiting";
    this.memoryUsed = chunk?.length ?? 0;
    // A peer that has already closed refuses a half-close. Whether it failed shows in what it sends.
    const step = chunk ? outside.write(chunk) : outside.closeWrite().catch(ignore);
    step.then(() => {
      this.#upload = chunk ? "ready" : "ended";
      this.bytesDelivered += this.memoryUsed;
      this.memoryUsed = 0;
      if (chunk) outside.recycle?.(chunk);
      this.#guest.touch();
    }, (error) => this.#noteFailure(error));
  }

  #noteFailure(error: unknown): void {
    const { context, clock } = this.#guest.link;
    this.#guest.touch();
    if (this.isDone || this.#failure) return;
    this.#failure = { error, at: clock.now() };
    if (this.#download === "waiting") this.#limitRead(this.#failure.at);
    if (error instanceof TypeError) context.monitor.reportError(error);
  }

  /** An upstream whose writing side has failed may never end its reading side. */
  #limitRead(failedAt: number): void {
    const { clock } = this.#guest.link;
    const waitMs = Math.max(failedAt + ERROR_REPLY_MS - clock.now(), NEXT_CHUNK_MS);
    this.#cancelReadTimer = clock.schedule(waitMs, () => {
      this.#download = "ended";
      this.#guest.touch();
    });
  }
}
