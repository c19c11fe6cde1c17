// A guest's WebSocket, carried over the runtime's. The guest's frames end here, and its messages go on.

import {
  encodeWebSocketMessage,
  type Exchange,
  webSocketAccept,
  WebSocketError,
  type WebSocketMessage,
  WebSocketParser,
} from "../../http/mod.ts";
import { ignore, messageOf } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { RequestEvent } from "../../stack/mod.ts";
import { FETCH_SIZE } from "../_fetch/body.ts";
import type { RequestContext } from "../_fetch/config.ts";
import { findDestination } from "../_fetch/destination.ts";
import { outOfMemory, Refusal } from "../_fetch/failure.ts";
import { runtimeLookup } from "../_policy/lookup.ts";
import { CUT, droppedFields, openSiteSocket, type SiteSocket } from "./_site_socket.ts";

/** With this much on its way in one direction, the sender is made to wait. */
const HIGH_WATER_MARK = 256 << 10;
/** What a waiting message costs besides its bytes. */
const MESSAGE_OVERHEAD = 256;
/** A WebSocket has no event for the draining of its buffer. */
const DRAIN_POLL_MS = 4;
/** Stands for every failure, as a standard WebSocket can send only 1000 and 3000 to 4999. */
const FAILURE_CODE = 4999;

interface Close {
  code?: number;
  reason?: string;
}

/** Answers a request to upgrade, once the site has accepted it. Gives what there is to report. */
export async function openWebSocket(
  exchange: Exchange,
  asked: URL,
  signal: AbortSignal,
  context: RequestContext,
): Promise<Partial<RequestEvent>> {
  const { config, dial } = context;
  const { method, headers } = exchange.head;
  const fields = new Headers(headers);
  const key = fields.get("sec-websocket-key");
  if (!/^websocket$/i.test(fields.get("upgrade")!)) {
    throw new Refusal(501, "fetch cannot upgrade to any protocol but WebSocket");
  }
  if (!config.webSockets) throw new Refusal(501, "WebSockets are off: see the webSockets option");
  if (!(config.WebSocket ?? globalThis.WebSocket) || !globalThis.crypto?.subtle) {
    throw new Refusal(501, "WebSockets need a runtime with WebSocket and WebCrypto");
  }
  if (!key || fields.get("sec-websocket-version") !== "13" || method !== "GET") {
    throw new Refusal(501, "Only the WebSockets of RFC 6455 are carried");
  }
  const accept = await webSocketAccept(key);
  // Whatever carries fetches, it is this machine that resolves the name and dials.
  const { url } = await findDestination(asked, {
    ...context,
    config: { ...config, cors: undefined, systemLookup: runtimeLookup() },
    permitted: undefined,
  });
  signal.throwIfAborted();
  if (!dial.memory!.reserve(FETCH_SIZE)) throw outOfMemory();

  await new Promise<void>((resolve, reject) => {
    const site = openSiteSocket(url, headers, config);
    const giveUp = (error: unknown) => {
      signal.onabort = site.onopen = site.onclose = null;
      site.onerror = ignore;
      site.close();
      reject(error);
    };
    signal.onabort = () => giveUp(signal.reason);
    site.onerror = site.onclose = ({ message }: { message?: string }) =>
      giveUp(new Error(`the site did not accept the WebSocket${message ? `: ${message}` : ""}`));
    // The first message may follow before any promise could settle.
    site.onopen = () => {
      signal.onabort = null;
      try {
        const agreed: [string, string][] = [
          ["Upgrade", "websocket"],
          ["Sec-WebSocket-Accept", accept],
        ];
        if (site.protocol) agreed.push(["Sec-WebSocket-Protocol", site.protocol]);
        new Bridge(exchange.tunnel(agreed), site, context);
        resolve();
      } catch (error) {
        giveUp(error);
      }
    };
  }).catch((error) => {
    dial.memory!.release(FETCH_SIZE);
    throw error;
  });
  const droppedHeaders = droppedFields(headers, config);
  return droppedHeaders.length > 0 ? { status: 101, droppedHeaders } : { status: 101 };
}

/** Passes messages both ways. Its memory goes back with the guest's connection. */
class Bridge {
  readonly #guest: WritableStreamDefaultWriter<Uint8Array>;
  readonly #site: SiteSocket;
  readonly #context: RequestContext;
  /** The bytes that wait for the guest. */
  #queued = 0;
  #isGuestClosed = false;
  /** The guest's close frame, if the site could not be sent its code. */
  #unsentClose?: Uint8Array;

  constructor(guest: ByteStream, site: SiteSocket, context: RequestContext) {
    this.#guest = guest.writable.getWriter();
    this.#site = site;
    this.#context = context;
    site.onerror = ignore;
    site.onmessage = ({ data }) =>
      this.#toGuest(
        typeof data === "string"
          ? { type: "text", data }
          : { type: "binary", data: new Uint8Array(data) },
      );
    site.onclose = ({ code, reason }) => {
      // RFC 6455 §7.4.1: 1005 stands for a close frame with no code.
      const frame = closeFrame(code === 1005 ? {} : { code, reason });
      this.#closeGuest(frame && (this.#unsentClose ?? frame));
    };
    this.#guest.closed.catch((error) => this.#fail(error));
    this.#readGuest(guest.readable.getReader()).catch((error) => this.#fail(error));
  }

  async #readGuest(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const { config: { maxMessageSize, clock }, dial } = this.#context;
    const site = this.#site;
    const parser = new WebSocketParser({ maxMessageSize });
    try {
      for (let charged = 0, bytes; (bytes = (await reader.read()).value);) {
        parser.feed(bytes);
        charged += this.#reserve(bytes.length);
        for (let message; (message = parser.next());) {
          if (message.type === "close") return this.#closeSite(message);
          if (message.type === "ping") await this.#toGuest({ type: "pong", data: message.data });
          else if (message.type !== "pong" && !this.#isGuestClosed) site.send(message.data);
        }
        while (site.bufferedAmount > HIGH_WATER_MARK && !this.#isGuestClosed) {
          await new Promise<void>((resolve) => clock.schedule(DRAIN_POLL_MS, resolve));
        }
        dial.memory!.release(charged - parser.bufferedSize);
        charged = parser.bufferedSize;
      }
      throw new Error("The guest hung up");
    } finally {
      // The guest's connection ends only once its last bytes have been read.
      (async () => {
        while (!(await reader.read()).done);
      })().catch(ignore);
    }
  }

  async #toGuest(message: WebSocketMessage): Promise<void> {
    if (this.#isGuestClosed) return;
    const { config: { maxMessageSize, runtime }, dial } = this.#context;
    // In a browser a pause can end in a cut, so there it is the last resort.
    const pauseMark = runtime === "browser" ? maxMessageSize : HIGH_WATER_MARK;
    try {
      const frame = encodeWebSocketMessage(message);
      const length = frame.length - (frame[1] === 127 ? 10 : frame[1] === 126 ? 4 : 2);
      if (length > maxMessageSize) throw new WebSocketError("length", length, 1009);
      // Only a site that cannot be paused gets this far ahead.
      if (this.#queued > maxMessageSize + HIGH_WATER_MARK) {
        throw new Refusal(503, "The guest reads too slowly", "maxMessageSize");
      }
      const size = this.#reserve(frame.length + MESSAGE_OVERHEAD);
      this.#queued += size;
      if (this.#queued > pauseMark) this.#site.pause?.();
      await this.#guest.write(frame);
      dial.memory!.release(size);
      this.#queued -= size;
      if (this.#queued <= HIGH_WATER_MARK) this.#site.resume?.();
    } catch (error) {
      this.#fail(error);
    }
  }

  #reserve(size: number): number {
    if (!this.#context.dial.memory!.reserve(size)) throw outOfMemory();
    return size;
  }

  #closeSite(close: Close): void {
    try {
      this.#site.close(close.code, close.reason || undefined);
    } catch {
      this.#unsentClose = closeFrame(close);
      this.#site.close(close.code === 1001 ? 1000 : FAILURE_CODE, close.reason);
    }
  }

  /** Ends the guest's side, behind the messages that wait. With no frame, the guest sees a cut. */
  #closeGuest(frame?: Uint8Array): void {
    if (this.#isGuestClosed) return;
    this.#isGuestClosed = true;
    if (frame) this.#guest.write(frame).catch(ignore);
    this.#guest.close().catch(ignore);
  }

  #fail(error: unknown): void {
    const { closeCode, limit = closeCode === 1009 ? "maxMessageSize" : "" } = Object(error);
    if (limit && !this.#isGuestClosed) this.#context.dial.onLimit?.(limit);
    // A reason has room for 123 bytes.
    const reason = messageOf(error).replace(/[^ -~]/g, "?").slice(0, 123);
    // 1013 is "try again later".
    const code = closeCode ?? (limit ? 1013 : CUT.code);
    this.#closeGuest(closeFrame({ code, reason }));
    this.#site.resume?.();
    this.#site.close(FAILURE_CODE, reason);
  }
}

/** Gives no frame for a code that cannot be sent. Those stand for a cut: 1006, or 0 in Deno. */
function closeFrame(close: Close): Uint8Array | undefined {
  try {
    return encodeWebSocketMessage({ type: "close", ...close });
  } catch {
    return undefined;
  }
}
