import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError, type NetworkErrorCode } from "../../internal/errors.ts";
import type { Address, ByteStream } from "../../internal/streams.ts";
import type { MemoryAccount, RefusalEvent, Upstream } from "../../stack/mod.ts";
import { WispCloseReason, WispError, type WispRequest, type WispStream } from "../../wisp/mod.ts";
import type { Transport } from "../_wisp/transport.ts";
import { meter } from "../_wisp/meter.ts";

/** What a bridge needs from its server. */
export interface BridgeContext {
  upstream: Upstream;
  clock: Clock;
  connectTimeoutMs: number;
  onLimit(limit: string): void;
  onError(error: unknown): void;
  onRefusal(refusal: RefusalEvent): void;
}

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
/** After a failed write, how long the target's last words may take. */
const GRACE_MS = 1000;

/** Joins one Wisp stream to its target. */
export class Bridge {
  readonly #request: WispRequest;
  readonly #stream: WispStream;
  readonly #transport: Transport;
  readonly #context: BridgeContext;
  readonly #memory: MemoryAccount;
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
  #opened = false;
  #finished = false;

  constructor(
    request: WispRequest,
    transport: Transport,
    memory: MemoryAccount,
    context: BridgeContext,
    onChange: () => void,
  ) {
    this.#request = request;
    this.#stream = request.stream;
    this.#transport = transport;
    this.#memory = memory;
    this.#context = context;
    this.#onChange = onChange;
    this.#charge = meter(request.stream, { memory, onLimit: context.onLimit });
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
    this.#cancelTimer = this.#context.clock.schedule(delayMs, () => this.abort(reason));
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

  async #serve(): Promise<void> {
    const { signal } = this.#aborter;
    try {
      this.#abortAfter(this.#context.connectTimeoutMs, WispCloseReason.ConnectTimeout);
      const socket = await this.#dial();
      const reader = socket.readable.getReader();
      const writer = socket.writable.getWriter();
      const reset = () => {
        writer.abort(signal.reason).catch(ignore);
        reader.cancel(signal.reason).catch(ignore);
      };
      if (signal.aborted) return reset();
      signal.addEventListener("abort", reset);
      this.#opened = true;
      this.#update();
      if (!this.#stream.error) this.#cancelTimer();
      this.#request.confirm();
      await Promise.all([this.#pumpUp(writer), this.#pumpDown(reader)]);
      if (this.#upload === "failed") this.abort();
      else this.#stream.close(WispCloseReason.Voluntary);
    } catch (error) {
      const code = error instanceof NetworkError ? error.code : undefined;
      if (!code && !this.#opened && !signal.aborted) this.#context.onError(error);
      if (!this.#opened) this.abort(code && DIAL_REASONS[code]);
      else this.abort(code === "timeout" ? WispCloseReason.TransferTimeout : undefined);
    }
  }

  #dial(): Promise<ByteStream> {
    const { upstream, onLimit } = this.#context;
    const { target } = this.#request;
    const protocol = this.#stream.isUdp ? "udp" : "tcp";
    const onRefusal = ({ hostname, port }: Address, rule: string) =>
      this.#context.onRefusal({ hostname, port, protocol, rule });
    const options = { signal: this.#aborter.signal, memory: this.#memory, onLimit, onRefusal };
    return this.#stream.isUdp
      ? upstream.connectUdp!(target, options)
      : upstream.connect(target, options);
  }

  async #pumpUp(writer: WritableStreamDefaultWriter<Uint8Array>): Promise<void> {
    const stream = this.#stream;
    const isCut = () => !!stream.error && !this.#closedCleanly();
    try {
      while (stream.bufferedSize || !(stream.ended || stream.error)) {
        if (this.#aborter.signal.aborted) return;
        const chunk = stream.read();
        if (chunk) await this.#write(writer, chunk);
        else await new Promise<void>((wake) => this.#wakeUpload = wake);
      }
      if (this.#aborter.signal.aborted) return;
      if (stream.ended || !isCut()) await writer.close();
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

  async #write(writer: WritableStreamDefaultWriter<Uint8Array>, chunk: Uint8Array): Promise<void> {
    this.#writingSize = chunk.length;
    await writer.write(chunk);
    this.#writingSize = 0;
    if (this.#stream.error) this.#abortAfter(LINGER_MS);
    this.#update();
  }

  async #pumpDown(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const stream = this.#stream;
    // The grace runs only while we wait for the target: a slow client may take its time.
    const hasGrace = () => this.#upload === "failed" && !stream.error;
    let discardedSize = 0;
    while (true) {
      if (hasGrace()) this.#abortAfter(GRACE_MS);
      this.#isAwaitingTarget = true;
      const { value: chunk } = await reader.read();
      this.#isAwaitingTarget = false;
      if (hasGrace()) this.#cancelTimer();
      if (!chunk) break;
      if (stream.isUdp) this.#sendDatagram(chunk);
      else discardedSize += await this.#sendBytes(chunk);
      if (discardedSize <= MAX_DISCARDED_SIZE) continue;
      if (this.#upload !== "running") return this.abort();
      // Reading on lets a target that echoes take the rest; the wait lets that write happen.
      await new Promise<void>((resolve) => this.#context.clock.schedule(1, resolve));
    }
    if (stream.hasFlow) stream.end();
    else stream.close(WispCloseReason.Voluntary);
  }

  #sendDatagram(datagram: Uint8Array): void {
    const stream = this.#stream;
    const fits = !stream.error && !this.#transport.full && datagram.length <= stream.room;
    if (fits) stream.write(datagram);
    this.#onChange();
  }

  /** Sends `chunk` as the client has room. Gives the size of what a close left unsent. */
  async #sendBytes(chunk: Uint8Array): Promise<number> {
    const stream = this.#stream;
    while (chunk.length && !stream.error) {
      if (this.#transport.full) await this.#transport.drain();
      while (!stream.room && !stream.error) {
        await new Promise<void>((wake) => this.#wakeDownload = wake);
      }
      if (stream.error) break;
      const part = chunk.subarray(0, stream.room);
      stream.write(part);
      chunk = chunk.subarray(part.length);
    }
    return chunk.length;
  }
}
