import { checkBytes } from "../../internal/bytes.ts";
import { ignore } from "../../internal/errors.ts";
import type { Account } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import type { Driver, TcpEndpoint } from "../socket/_tcp_endpoint.ts";

/** How long a guest has to take what arrived before an upstream failed. */
const RESET_GRACE_MS = 3000;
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

/**
 * Copies both ways between a guest's connection and an upstream's. It takes the place of a socket,
 * whose streams would be a third of an idle connection's memory.
 */
export class Splice implements Driver {
  /** Whether both directions have ended, one way or another. */
  isDone = false;
  readonly #endpoint: TcpEndpoint;
  readonly #nic: NetworkInterface;
  readonly #outside: Channel;
  readonly #memory: Account;
  readonly #onEnd: () => void;
  #download: "ready" | "waiting" | "ended" = "ready";
  #upload: "ready" | "waiting" | "ended" = "ready";
  /** What is left of the upstream's last chunk, and what that was charged. */
  #unwritten: Uint8Array | undefined;
  #charge = 0;
  /** Present once the upstream has failed. */
  #failure: { error: unknown; cancelTimer(): void } | undefined;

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
    nic.splices.add(this);
    outside.reader.closed.catch((error) => this.#failSoon(error));
  }

  progress(): void {
    const { connection, phase } = this.#endpoint;
    if (connection.error) return this.fail(connection.error);
    if (this.isDone || phase === "opening") return;
    try {
      if (this.#download === "ready") this.#pull();
      if (this.#upload === "ready") this.#push();
    } catch (error) {
      return this.fail(error);
    }
    if (this.#download !== "ended") return;
    if (!this.#failure && this.#upload === "ended") this.#end();
    else if (this.#failure && connection.bufferedAmount === 0) this.fail(this.#failure.error);
  }

  /** Resets both connections. */
  fail(error: unknown): void {
    if (this.isDone) return;
    this.#end();
    resetChannel(this.#outside, error);
    this.#endpoint.abort(error);
  }

  #pull(): void {
    const { connection } = this.#endpoint;
    const chunk = this.#unwritten;
    if (chunk) {
      const written = connection.write(chunk);
      this.#unwritten = written < chunk.length ? chunk.subarray(written) : undefined;
      if (this.#unwritten) return;
      this.#memory.release(this.#charge);
    }
    this.#download = "waiting";
    this.#outside.reader.read().then(({ done, value }) => {
      if (this.isDone) return;
      if (done) connection.end();
      else {
        checkBytes(value, "An upstream's chunk");
        this.#charge = Math.min(value.length, MAX_CHUNK_CHARGE);
        this.#memory.demand(this.#charge);
        this.#unwritten = value;
      }
      this.#download = done ? "ended" : "ready";
      this.#endpoint.touch();
    }).catch((error) => {
      this.#download = "ended";
      this.#failSoon(error);
    });
  }

  #push(): void {
    const { connection } = this.#endpoint;
    const { writer } = this.#outside;
    const chunk = connection.read();
    if (!chunk && !connection.readEnded) return;
    const charge = chunk?.length ?? 0;
    this.#memory.demand(charge);
    this.#upload = "waiting";
    // A peer that has already closed refuses a half-close. Whether it failed shows in what it sends.
    (chunk ? writer.write(chunk) : writer.close().catch(ignore)).then(() => {
      this.#memory.release(charge);
      this.#upload = charge > 0 ? "ready" : "ended";
      this.#endpoint.touch();
    }, (error) => this.#failSoon(error));
  }

  /** What came before a failure, such as an error page, reaches the guest before the RST does. */
  #failSoon(error: unknown): void {
    const { clock, monitor } = this.#nic.context;
    this.#endpoint.touch();
    if (this.isDone || this.#failure) return;
    this.#failure = { error, cancelTimer: clock.schedule(RESET_GRACE_MS, () => this.fail(error)) };
    if (error instanceof TypeError) monitor.reportError(error);
  }

  #end(): void {
    this.isDone = true;
    this.#unwritten = undefined;
    this.#failure?.cancelTimer();
    this.#nic.splices.delete(this);
    this.#memory.close();
    this.#onEnd();
  }
}
