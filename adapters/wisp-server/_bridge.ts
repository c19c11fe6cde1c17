import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError, type NetworkErrorCode } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { MemoryAccount, Upstream } from "../../stack/mod.ts";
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

/** After a clean CLOSE, how long the target may take to accept more of the upload, or to close. */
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
  readonly #charge: () => void;
  readonly #aborter = new AbortController();
  #wakeUpload = ignore;
  #wakeDownload = ignore;
  #cancelTimer = ignore;
  #upload: "running" | "done" | "failed" = "running";
  #finished = false;

  constructor(
    request: WispRequest,
    transport: Transport,
    memory: MemoryAccount,
    context: BridgeContext,
  ) {
    this.#request = request;
    this.#stream = request.stream;
    this.#transport = transport;
    this.#memory = memory;
    this.#context = context;
    this.#charge = meter(request.stream, { memory, onLimit: context.onLimit });
  }

  /** Resolves when the target has been let go. Never rejects. */
  async run(onStreamClosed: () => void): Promise<void> {
    const { signal } = this.#aborter;
    const aborted = new Promise<void>((resolve) => signal.onabort = () => resolve());
    let closed = false;
    this.#stream.onChange = () => {
      this.#charge();
      this.#wakeUpload();
      this.#wakeDownload();
      if (closed || !this.#stream.error) return;
      closed = true;
      onStreamClosed();
      if (this.#closedCleanly()) this.#abortAfter(LINGER_MS);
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

  #abortAfter(delayMs: number, reason?: number): void {
    this.#cancelTimer();
    if (this.#finished) return;
    this.#cancelTimer = this.#context.clock.schedule(delayMs, () => this.abort(reason));
  }

  /** Whether what the client sent before the close should still reach the target. */
  #closedCleanly(): boolean {
    const { error, ended, hasFlow } = this.#stream;
    if (!(error instanceof WispError)) return ended;
    // The wisp-js client gives "unknown" for an ordinary close.
    if (error.reason === WispCloseReason.Unknown) return !hasFlow;
    return error.reason === WispCloseReason.Voluntary && (ended || !hasFlow);
  }

  async #serve(): Promise<void> {
    const { signal } = this.#aborter;
    let opened = false;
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
      opened = true;
      if (!this.#stream.error) this.#cancelTimer();
      this.#request.confirm();
      await Promise.all([this.#pumpUp(writer), this.#pumpDown(reader)]);
      if (this.#upload === "failed") this.abort();
      else this.#stream.close(WispCloseReason.Voluntary);
    } catch (error) {
      const code = error instanceof NetworkError ? error.code : undefined;
      if (!code && !opened && !signal.aborted) this.#context.onError(error);
      if (!opened) this.abort(code && DIAL_REASONS[code]);
      else this.abort(code === "timeout" ? WispCloseReason.TransferTimeout : undefined);
    }
  }

  #dial(): Promise<ByteStream> {
    const { upstream, onLimit } = this.#context;
    const { target } = this.#request;
    const options = { signal: this.#aborter.signal, memory: this.#memory, onLimit };
    return this.#stream.isUdp
      ? upstream.connectUdp!(target, options)
      : upstream.connect(target, options);
  }

  async #pumpUp(writer: WritableStreamDefaultWriter<Uint8Array>): Promise<void> {
    const stream = this.#stream;
    try {
      while (!this.#aborter.signal.aborted) {
        if (stream.bufferedSize) {
          await writer.write(stream.read()!);
          this.#charge();
          if (stream.error) this.#abortAfter(LINGER_MS);
        } else if (stream.ended || stream.error) {
          await writer.close();
          this.#upload = "done";
          if (stream.isUdp) this.abort();
          return;
        } else await new Promise<void>((wake) => this.#wakeUpload = wake);
      }
    } catch {
      this.#upload = "failed";
      this.#abortAfter(GRACE_MS);
    }
  }

  async #pumpDown(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const stream = this.#stream;
    let discardedSize = 0;
    while (true) {
      let { value: chunk } = await reader.read();
      if (!chunk) break;
      if (stream.isUdp) {
        if (!stream.error && !this.#transport.full && chunk.length <= stream.room) {
          stream.write(chunk);
        }
        continue;
      }
      if (this.#upload === "failed" && !stream.error) this.#abortAfter(GRACE_MS);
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
      discardedSize += chunk.length;
      if (discardedSize > MAX_DISCARDED_SIZE) {
        if (this.#upload !== "running") return this.abort();
        // Reading on lets a target that echoes take the rest; the wait lets that write happen.
        await new Promise<void>((resolve) => this.#context.clock.schedule(1, resolve));
      }
    }
    if (stream.hasFlow) stream.end();
    else stream.close(WispCloseReason.Voluntary);
  }
}
