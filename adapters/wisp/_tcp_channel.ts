// A Wisp stream as a byte stream. With the flow extension, it is "open" until it is "closed". The
// states in between make up for what other servers lack. They have no half-close, so only silence
// can tell that a target has finished. And they discard their queue at a CLOSE, so an upload must
// be flushed out of that queue first.
//
//   open ─ closeWrite ─▶ ending ─▶ flushing ─▶ lingering ─▶ closed
//     └─── reset, in any state ─▶ aborting ───────────────▶ closed

import { type Channel, StreamController } from "../../internal/byte_stream.ts";
import { EMPTY } from "../../internal/bytes.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { DialOptions } from "../../stack/mod.ts";
import type { WispError, WispStream } from "../../wisp/mod.ts";
import { CUT, meter, VOLUNTARY } from "../_wisp/meter.ts";
import type { Connection } from "./_connector.ts";
import type { WispUpstreamSettings } from "./options.ts";

type State = "open" | "ending" | "flushing" | "lingering" | "aborting" | "closed";

/** How long each state may last, given `quietMs`, and the state that follows. */
const DEADLINES: { [From in State]?: [timeoutMs: (quietMs: number) => number, next: State] } = {
  // The delay spares the flush when the target answers and closes promptly, as most do.
  ending: [(quietMs) => quietMs / 5, "flushing"],
  // Renewed by any traffic.
  lingering: [(quietMs) => quietMs, "closed"],
  // Renewed whenever the server's queue moves.
  aborting: [() => 30_000, "closed"],
};

/** An upload of up to this size fits in the buffer of the server's socket to the target. */
const SMALL_UPLOAD_SIZE = 65536;
const MAX_PADDING_PACKETS = 1024;
/** How much may be written to a closed stream, and lost, while its reader catches up. */
const MAX_LOST_SIZE = 1048576;

export class TcpChannel implements Channel {
  readonly controller: StreamController = new StreamController(this);
  readonly #stream: WispStream;
  readonly #connection: Connection;
  readonly #settings: WispUpstreamSettings;
  readonly #charge: () => void;
  #state: State = "open";
  #cancelDeadline = ignore;
  /** Answers the read that is under way. */
  #deliver: ((chunk?: Uint8Array) => void) | undefined;
  #wakeWriter = ignore;
  #isWriting = false;
  #sentSize = 0;
  #lostSize = 0;
  /** Whether the target has been silent since the last write. */
  #isUnanswered = false;
  #flushing: Promise<void> | undefined;

  constructor(
    stream: WispStream,
    connection: Connection,
    settings: WispUpstreamSettings,
    options: DialOptions,
  ) {
    this.#stream = stream;
    this.#connection = connection;
    this.#settings = settings;
    this.#charge = meter(stream, options);
    stream.onChange = () => {
      if (stream.bufferedSize) this.#isUnanswered = false;
      this.#update();
    };
    this.#update();
  }

  read(): Promise<Uint8Array | undefined> {
    return new Promise((deliver) => {
      this.#deliver = deliver;
      this.#update();
    });
  }

  async write(chunk: Uint8Array): Promise<void> {
    this.#isWriting = true;
    await this.#send(chunk);
    this.#isWriting = false;
  }

  async closeWrite(): Promise<void> {
    const stream = this.#stream;
    if (this.#lostSize) throw stream.error;
    stream.end();
    await this.#connection.transport.drain(0);
    if (stream.hasFlow || this.#state !== "open") return;
    this.#enter(this.#mayBeQueued ? "ending" : "lingering");
  }

  /** Fails both web streams at once. Writes that had resolved still reach the target. */
  reset(): void {
    this.controller.fail(new NetworkError("reset", "Aborted the Wisp stream"));
    const needsFlush = !this.#isWriting && this.#state !== "lingering" && this.#mayBeQueued;
    this.#deliver = undefined;
    this.#enter("aborting");
    if (needsFlush) this.#flushThen("closed");
    else this.#enter("closed");
    while (this.#stream.read());
    this.#update();
  }

  /** Whether a CLOSE now could cost written data. */
  get #mayBeQueued(): boolean {
    const { hasFlow, error } = this.#stream;
    return !hasFlow && !error && (this.#isUnanswered || this.#sentSize > SMALL_UPLOAD_SIZE);
  }

  /** Moves to `state`. Entering the same state again renews its deadline. */
  #enter(state: State): void {
    const previous = this.#state;
    if (previous === "closed") return;
    this.#state = state;
    this.#cancelDeadline();
    const [timeoutMs, next] = DEADLINES[state] ?? [];
    if (timeoutMs) {
      const { clock, quietMs } = this.#settings;
      this.#cancelDeadline = clock.schedule(timeoutMs(quietMs), () => this.#expire(next!));
    }
    if (state === "flushing") this.#flushThen("lingering");
    if (state !== "closed") return;
    if (previous === "aborting") this.#stream.close(CUT);
    else this.#stream.close(VOLUNTARY, new NetworkError("timeout", "Closed a quiet Wisp stream"));
  }

  #expire(next: State): void {
    // Silence is not the target's while we are not listening.
    const isDeaf = this.#stream.bufferedSize || this.#connection.backpressure.isPaused;
    this.#enter(this.#state === "lingering" && isDeaf ? "lingering" : next);
  }

  #update(): void {
    const stream = this.#stream;
    const deliver = stream.bufferedSize ? this.#deliver : undefined;
    if (deliver) {
      this.#deliver = undefined;
      deliver(stream.read());
    }
    while (this.#state === "aborting" && stream.read());
    this.#charge();
    this.#connection.backpressure.update(stream);
    this.#wakeWriter();
    if (stream.error) this.#enter("closed");
    else if (this.#state === "lingering") this.#enter("lingering");
    if (stream.bufferedSize || !(stream.ended || stream.error)) return;
    // The last chunk must reach its reader before the end does.
    if (deliver) Promise.resolve().then(() => this.#finish());
    else this.#finish();
  }

  /** Tells the web streams how the stream ended, now that all of it has been read. */
  #finish(): void {
    const { controller } = this;
    const { ended, error } = this.#stream;
    if (!ended) return controller.fail(error);
    controller.endReading();
    this.#deliver?.();
    // After a clean close the writer may still close cleanly too.
    if (error && (error as WispError).reason !== VOLUNTARY) controller.failWriting(error);
  }

  async #send(chunk: Uint8Array): Promise<void> {
    const stream = this.#stream;
    const { transport } = this.#connection;
    do {
      if (transport.full) await transport.drain();
      while (!stream.room && !stream.error) {
        await new Promise<void>((wake) => this.#wakeWriter = wake);
      }
      if (stream.error) {
        // Failing at once would make the caller give up on data that it has yet to read.
        this.#lostSize += chunk.length + 1;
        if (stream.bufferedSize && this.#lostSize < MAX_LOST_SIZE) return;
        throw stream.error;
      }
      const part = chunk.subarray(0, stream.room);
      stream.write(part);
      this.#sentSize += part.length;
      if (part.length) this.#isUnanswered = true;
      chunk = chunk.subarray(part.length);
    } while (chunk.length);
  }

  /** Enters `next` once the upload has left the server's queue, unless the state has moved on. */
  #flushThen(next: State): void {
    const state = this.#state;
    this.#flushing ??= this.#pad().catch(ignore);
    this.#flushing.then(() => this.#state === state && this.#enter(next));
  }

  /**
   * The server's credit shows that its queue has moved on, so empty packets that fill it twice over
   * are through only when the upload has left it.
   */
  async #pad(): Promise<void> {
    const { packetCredit } = this.#connection.session;
    let packets = this.#mayBeQueued ? Math.min(2 * packetCredit + 1, MAX_PADDING_PACKETS) : 0;
    while (packets-- && !this.#stream.error) {
      await this.#send(EMPTY);
      if (this.#state === "aborting") this.#enter("aborting");
    }
  }
}
