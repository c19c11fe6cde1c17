import { type Channel, lockStream } from "../../internal/byte_stream.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError, type NetworkErrorCode } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import { WispCloseReason, WispError, type WispRequest, type WispStream } from "../../wisp/mod.ts";
import { meter } from "../_wisp/meter.ts";
import type { Client } from "./client.ts";

const DIAL_REASONS: Record<NetworkErrorCode, number> = {
  refused: WispCloseReason.Refused,
  unreachable: WispCloseReason.Unreachable,
  blocked: WispCloseReason.Blocked,
  timeout: WispCloseReason.ConnectTimeout,
  limit: WispCloseReason.Throttled,
  reset: WispCloseReason.NetworkError,
  closed: WispCloseReason.NetworkError,
};

/** After a CLOSE, how long the target may take to accept more of the upload, or to close. */
const LINGER_MS = 30_000;
/** How much more the target may say once the upload is through and nobody listens. */
const MAX_DISCARDED_SIZE = 1 << 20;
/** After a failed write, how long the rest of the target's answer may take. */
const GRACE_MS = 1000;

/** Joins one Wisp stream to its target. */
export class Bridge {
  readonly #request: WispRequest;
  readonly #stream: WispStream;
  readonly #client: Client;
  readonly #clock: Clock;
  readonly #memory: Account;
  readonly #charge: (takenSize: number) => void;
  readonly #onChange: () => void;
  readonly #aborter = new AbortController();
  #wakeUpload = ignore;
  #wakeDownload = ignore;
  #cancelTimer = ignore;
  #upload: "running" | "done" | "failed" = "running";
  /** The size of the chunk that the target has been offered, and has yet to take. */
  #writingSize = 0;
  #isAwaitingTarget = false;
  #isAwaitingTurn = false;
  #opened = false;
  #finished = false;

  constructor(request: WispRequest, client: Client, onChange: () => void) {
    this.#request = request;
    this.#stream = request.stream;
    this.#client = client;
    this.#clock = client.service.door.clock;
    this.#memory = client.memory.open();
    this.#onChange = onChange;
    this.#charge = meter(request.stream, { memory: this.#memory, onLimit: client.visit.onLimit });
  }

  /** What would be lost by giving this up: nothing if it is spent, and little if it is dialling. */
  get phase(): "dialling" | "datagrams" | "live" | "closing" | "spent" {
    if (this.#stream.error) return this.#upload === "running" ? "closing" : "spent";
    if (this.#stream.isUdp) return "datagrams";
    return this.#opened || this.#stream.bufferedSize ? "live" : "dialling";
  }

  /** Resolves when the target has been let go. Never rejects. */
  async run(): Promise<void> {
    const { signal } = this.#aborter;
    const aborted = new Promise<void>((resolve) => signal.onabort = () => resolve());
    let closed = false;
    this.#stream.onChange = () => {
      this.#wakeUpload();
      this.#wakeDownload();
      this.#update();
      if (closed || !this.#stream.error) return;
      closed = true;
      if (this.#owesTarget()) this.#abortAfter(LINGER_MS);
      else this.abort();
    };
    await Promise.race([this.#serve(), aborted]);
    this.#finished = true;
    this.#cancelTimer();
    this.#memory.close();
  }

  /** Resets both the stream and the target. */
  abort(reason: number = WispCloseReason.NetworkError): void {
    this.#stream.close(reason);
    this.#aborter.abort(this.#stream.error);
  }

  #update(): void {
    // With nowhere to go, an upload must not stall a client that has yet to read the reason.
    while (this.#upload === "failed" && this.#stream.read());
    this.#charge(this.#writingSize);
    this.#onChange();
  }

  #abortAfter(delayMs: number, reason?: number): void {
    this.#cancelTimer();
    if (this.#finished) return;
    this.#cancelTimer = this.#clock.schedule(delayMs, () => {
      if (!this.#isAwaitingTurn) this.abort(reason);
    });
  }

  /** Whether a closed stream has more for its target. Data is delivered even before a reset. */
  #owesTarget(): boolean {
    const { error, bufferedSize } = this.#stream;
    const hitOurLimit = error?.code === "limit" && !(error instanceof WispError);
    if (hitOurLimit || this.#upload === "failed") return false;
    return this.#closedCleanly() || bufferedSize + this.#writingSize > 0;
  }

  /** Whether the target should get a clean end rather than a reset. */
  #closedCleanly(): boolean {
    const { error, ended, hasFlow } = this.#stream;
    if (!(error instanceof WispError)) return ended;
    // The wisp-js client gives "unknown" for an ordinary close.
    if (error.reason === WispCloseReason.Unknown) return !hasFlow;
    return error.reason === WispCloseReason.Voluntary && (ended || !hasFlow);
  }

  /** Waits for a turn to dial or to upload. No deadline passes meanwhile: the delay is ours. */
  async #awaitTurn(turn: Promise<void>): Promise<void> {
    this.#isAwaitingTurn = true;
    await turn;
    this.#isAwaitingTurn = false;
    if (this.#stream.error) this.#abortAfter(LINGER_MS);
  }

  async #serve(): Promise<void> {
    const { signal } = this.#aborter;
    const { visit, service } = this.#client;
    try {
      const turn = visit.turn("streams", 1, signal);
      if (turn) await this.#awaitTurn(turn);
      this.#abortAfter(service.settings.connectTimeoutMs, WispCloseReason.ConnectTimeout);
      const target = lockStream(await this.#dial());
      const reset = () => target.reset(signal.reason);
      if (signal.aborted) return reset();
      signal.addEventListener("abort", reset);
      this.#opened = true;
      this.#update();
      if (!this.#stream.error) this.#cancelTimer();
      this.#request.confirm();
      await Promise.all([this.#pumpUp(target), this.#pumpDown(target)]);
      if (this.#upload === "failed") this.abort();
      else this.#stream.close(WispCloseReason.Voluntary);
    } catch (error) {
      const code = error instanceof NetworkError ? error.code : undefined;
      if (!code && !this.#opened && !signal.aborted) service.door.onError(error);
      if (!this.#opened) this.abort(code && DIAL_REASONS[code]);
      else this.abort(code === "timeout" ? WispCloseReason.TransferTimeout : undefined);
    }
  }

  #dial(): Promise<ByteStream> {
    const { visit, service } = this.#client;
    const protocol = this.#stream.isUdp ? "udp" : "tcp";
    return visit.dial(service.upstream, protocol, this.#request.target, {
      signal: this.#aborter.signal,
      memory: this.#memory,
      onLimit: visit.onLimit,
      onRefusal({ hostname, port }: Address, rule: string) {
        visit.onRefusal({ hostname, port, protocol, rule });
        service.onRefusal({ hostname, port, protocol, rule });
      },
    });
  }

  async #pumpUp(target: Channel): Promise<void> {
    const stream = this.#stream;
    const isCut = () => !!stream.error && !this.#closedCleanly();
    try {
      while (stream.bufferedSize || !(stream.ended || stream.error)) {
        if (this.#aborter.signal.aborted) return;
        const chunk = stream.read();
        if (chunk) await this.#write(target, chunk);
        else await new Promise<void>((wake) => this.#wakeUpload = wake);
      }
      if (this.#aborter.signal.aborted) return;
      if (stream.ended || !isCut()) await target.closeWrite();
      this.#upload = "done";
      if (stream.isUdp || isCut()) this.abort();
    } catch {
      this.#upload = "failed";
      this.#writingSize = 0;
      if (stream.error) this.abort();
      else if (this.#isAwaitingTarget) this.#abortAfter(GRACE_MS);
    }
    this.#update();
  }

  async #write(target: Channel, chunk: Uint8Array): Promise<void> {
    const { visit } = this.#client;
    const sliceSize = this.#stream.isUdp ? Infinity : visit.quota.upload?.sliceSize;
    this.#writingSize = chunk.length;
    do {
      const slice = chunk.subarray(0, sliceSize);
      const turn = visit.turn("upload", slice.length, this.#aborter.signal);
      if (turn) await this.#awaitTurn(turn);
      await target.write(slice);
      chunk = chunk.subarray(slice.length);
      if (this.#stream.error) this.#abortAfter(LINGER_MS);
    } while (chunk.length);
    this.#writingSize = 0;
    this.#update();
  }

  async #pumpDown(target: Channel): Promise<void> {
    const stream = this.#stream;
    // The grace runs only while we wait for the target: a slow client may take its time.
    const hasGrace = () => this.#upload === "failed" && !stream.error;
    let discardedSize = 0;
    while (true) {
      if (hasGrace()) this.#abortAfter(GRACE_MS);
      this.#isAwaitingTarget = true;
      const chunk = await target.read();
      this.#isAwaitingTarget = false;
      if (hasGrace()) this.#cancelTimer();
      if (!chunk) break;
      if (stream.isUdp) await this.#sendDatagram(chunk);
      else discardedSize += await this.#sendBytes(chunk);
      if (discardedSize <= MAX_DISCARDED_SIZE) continue;
      if (this.#upload !== "running") return this.abort();
      // Reading on lets a target that echoes take the rest; the wait lets that write happen.
      await new Promise<void>((resolve) => this.#clock.schedule(1, resolve));
    }
    if (stream.hasFlow) stream.end();
    else stream.close(WispCloseReason.Voluntary);
  }

  async #sendDatagram(datagram: Uint8Array): Promise<void> {
    const stream = this.#stream;
    const { visit, transport } = this.#client;
    await visit.turn("download", datagram.length, this.#aborter.signal);
    const fits = !stream.error && !transport.full && datagram.length <= stream.room;
    if (fits) stream.write(datagram);
    this.#onChange();
  }

  /** Sends `chunk` as the client has room. Gives the size of what a close left unsent. */
  async #sendBytes(chunk: Uint8Array): Promise<number> {
    const stream = this.#stream;
    const { visit, transport } = this.#client;
    const sliceSize = visit.quota.download?.sliceSize ?? Infinity;
    while (chunk.length && !stream.error) {
      if (transport.full) await transport.drain();
      while (!stream.room && !stream.error) {
        await new Promise<void>((wake) => this.#wakeDownload = wake);
      }
      const part = chunk.subarray(0, Math.min(stream.room, sliceSize));
      const turn = visit.turn("download", part.length, this.#aborter.signal);
      if (turn) await turn;
      if (stream.error) break;
      stream.write(part);
      chunk = chunk.subarray(part.length);
    }
    return chunk.length;
  }
}
