import { checkBytes } from "../../internal/checks.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Account } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import { type Driver, MAX_DRAIN_MS } from "../socket/_tcp_driver.ts";
import type { TcpEndpoint } from "../socket/_tcp_endpoint.ts";

/** How long an upstream that refused a write has to say why, as with an error page. */
const LAST_WORDS_MS = 3000;
/** After that, it is heard for as long as it has each chunk ready within this. */
const NEXT_WORD_MS = 100;
/** How much is read on behalf of a guest that is gone, so that its server goes on reading too. */
const MAX_DISCARD_SIZE = 4 * 1024 * 1024;
/** A larger chunk is a body that its maker holds anyway, not a buffer that the guest caused. */
const MAX_CHUNK_CHARGE = 256 * 1024;

/** Both streams of an open connection or flow, locked. */
export interface Channel {
  reader: ReadableStreamDefaultReader<Uint8Array>;
  writer: WritableStreamDefaultWriter<Uint8Array>;
}

export function resetChannel({ reader, writer }: Channel, reason?: unknown): void {
  writer.abort(reason).catch(ignore);
  reader.cancel(reason).catch(ignore);
}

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
  readonly #endpoint: TcpEndpoint;
  readonly #nic: NetworkInterface;
  readonly #outside: Channel;
  readonly #memory: Account;
  readonly #onEnd: () => void;
  #download: Flow = "ready";
  #upload: Flow = "ready";
  /** What is left of the upstream's last chunk, and what that was charged. */
  #unwritten: Uint8Array | undefined;
  #charge = 0;
  #discarded = 0;
  /** Present once the upstream has failed. */
  #failure: { error: unknown; at: number; cancelDeadline(): void } | undefined;
  #cancelReadTimer = ignore;

  constructor(
    endpoint: TcpEndpoint,
    nic: NetworkInterface,
    outside: Channel,
    memory: Account,
    onEnd: () => void,
  ) {
    this.#endpoint = endpoint;
    this.#nic = nic;
    this.#outside = outside;
    this.#memory = memory;
    this.#onEnd = onEnd;
    outside.reader.closed.catch((error) => this.#noteFailure(error));
  }

  progress(): void {
    const { connection, phase } = this.#endpoint;
    if (this.isDone) return;
    if (connection.error) this.#finishUpload(connection.error);
    else if (phase === "opening") return;
    else if (this.#failure) this.#finishDownload(this.#failure.error);
    else this.#copy();
  }

  /** Resets both connections. */
  fail(error: unknown): void {
    if (this.isDone) return;
    this.#end();
    resetChannel(this.#outside, error);
    this.#endpoint.abort(error);
  }

  abandon(error: unknown): void {
    this.fail(error);
  }

  #copy(): void {
    this.#pull();
    this.#push();
    if (this.#download === "ended" && this.#upload === "ended") this.#end();
  }

  /** The guest's connection is gone. */
  #finishUpload(error: NetworkError): void {
    if (this.#failure) return this.fail(error);
    this.#push();
    if (this.#upload !== "waiting") return this.fail(error);
    this.#discarded += this.#unwritten?.length ?? 0;
    this.#dropChunk();
    if (this.#download === "ready" && this.#discarded < MAX_DISCARD_SIZE) this.#read();
  }

  /** The upstream has failed. */
  #finishDownload(error: unknown): void {
    const { connection } = this.#endpoint;
    connection.read(); // a guest that is stuck in a write would never get to its reading
    this.#pull();
    if (this.#download === "ended" && connection.bufferedAmount === 0) this.fail(error);
  }

  /** Moves the download on by one step. */
  #pull(): void {
    if (this.#download !== "ready") return;
    const chunk = this.#unwritten;
    if (chunk) {
      const written = this.#endpoint.connection.write(chunk);
      if (written < chunk.length) return void (this.#unwritten = chunk.subarray(written));
      this.#dropChunk();
    }
    this.#read();
  }

  #read(): void {
    this.#download = "waiting";
    if (this.#failure) this.#limitRead(this.#failure.at);
    this.#outside.reader.read().then(({ done, value }) => {
      if (this.isDone || this.#download !== "waiting") return;
      this.#cancelReadTimer();
      this.#download = done ? "ended" : "ready";
      if (done) this.#endpoint.connection.end();
      else this.#keepChunk(value);
      this.#endpoint.touch();
    }).catch((error) => {
      this.#download = "ended";
      this.#noteFailure(error);
    });
  }

  /** A chunk cannot be put back, so one that the budget has no room for cuts the connection. */
  #keepChunk(chunk: Uint8Array): void {
    const { connection } = this.#endpoint;
    checkBytes(chunk, "An upstream's chunk");
    if (connection.error) return void (this.#discarded += chunk.length || 1);
    const written = connection.write(chunk);
    if (written === chunk.length) return;
    const charge = Math.min(chunk.length, MAX_CHUNK_CHARGE);
    while (!this.#memory.reserve(charge)) {
      if (this.isDone || !this.#nic.tcp.reclaimMemory()) {
        return connection.abort(new NetworkError("limit", "The memory budget is used up"));
      }
    }
    this.#charge = charge;
    this.#unwritten = chunk.subarray(written);
  }

  #dropChunk(): void {
    this.#memory.release(this.#charge);
    this.#charge = 0;
    this.#unwritten = undefined;
  }

  /** Moves the upload on by one step. */
  #push(): void {
    if (this.#upload !== "ready") return;
    const { connection } = this.#endpoint;
    const { writer } = this.#outside;
    const chunk = connection.read();
    if (!chunk && !connection.readEnded) return;
    this.#upload = "waiting";
    this.memoryUsed = chunk?.length ?? 0;
    // A peer that has already closed refuses a half-close. Whether it failed shows in what it sends.
    const step = chunk ? writer.write(chunk) : writer.close().catch(ignore);
    step.then(() => {
      this.#upload = this.memoryUsed > 0 ? "ready" : "ended";
      this.bytesDelivered += this.memoryUsed;
      this.memoryUsed = 0;
      this.#endpoint.touch();
    }, (error) => this.#noteFailure(error));
  }

  #noteFailure(error: unknown): void {
    const { context, clock } = this.#nic;
    this.#endpoint.touch();
    if (this.isDone || this.#failure) return;
    const cancelDeadline = clock.schedule(MAX_DRAIN_MS, () => this.fail(error));
    this.#failure = { error, at: clock.now(), cancelDeadline };
    if (this.#download === "waiting") this.#limitRead(this.#failure.at);
    if (error instanceof TypeError) context.monitor.reportError(error);
  }

  /** An upstream whose writing side has failed may never end its reading side. */
  #limitRead(failedAt: number): void {
    const { clock } = this.#nic;
    const waitMs = Math.max(failedAt + LAST_WORDS_MS - clock.now(), NEXT_WORD_MS);
    this.#cancelReadTimer = clock.schedule(waitMs, () => {
      this.#download = "ended";
      this.#endpoint.touch();
    });
  }

  #end(): void {
    this.isDone = true;
    this.#unwritten = undefined;
    this.#failure?.cancelDeadline();
    this.#cancelReadTimer();
    this.#memory.close();
    this.#onEnd();
  }
}
