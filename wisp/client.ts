import { concat, EMPTY } from "../internal/bytes.ts";
import { checkOptions, checkRange, checkType } from "../internal/checks.ts";
import { NetworkError } from "../internal/errors.ts";
import type { Address } from "../internal/streams.ts";
import {
  CONFIRM_EXTENSION,
  FLOW_EXTENSION,
  INCOMPATIBLE,
  MOTD_EXTENSION,
  PASSWORD_EXTENSION,
  UDP_EXTENSION,
  WINDOW_SIZE,
} from "./_constants.ts";
import { decodeOrClose, flowTerms } from "./_session.ts";
import { WispError } from "./error.ts";
import { decodeText, encodeText, encodeWisp, u32, type WispPacket } from "./packet.ts";
import { Stream, type Terms, type WispStream } from "./stream.ts";

/** What a client gives to a server that asks for a password. */
export interface WispCredentials {
  /** At most 255 bytes. Empty by default. */
  username?: string;
  /** The password, which is sent as it is: use `wss://`. */
  password: string;
}

/** Options of {@linkcode WispClientSession}. */
export interface WispClientOptions {
  /** Sends one binary WebSocket message. */
  send(message: Uint8Array<ArrayBuffer>): void;
  /** Called when the handshake is done, and streams can be opened. */
  onReady?(): void;
  /**
   * Called when the server begins to shut down. New streams should then go through another
   * WebSocket, as this session closes itself when its last stream ends.
   */
  onDrain?(): void;
  /** Called once, when the session is over and its WebSocket should be closed. */
  onClose?(error: NetworkError): void;
  /** Sent only if the server offers password authentication. */
  credentials?: WispCredentials;
  /** The unread bytes at which a TCP stream is closed. 32 MiB by default. */
  maxBufferSize?: number;
}

/** The client's side of one WebSocket, in whichever version the server opens with. */
export class WispClientSession {
  readonly #options: WispClientOptions;
  readonly #terms: Terms;
  readonly #login: Uint8Array | undefined;
  /** The server's extensions by id. There are none in version 1. */
  #offered: Map<number, Uint8Array> | undefined;
  #ready = false;
  #error: NetworkError | undefined;
  #lastId = 0;

  /** Starts a session that waits for the server to speak. */
  constructor(options: WispClientOptions) {
    const { credentials, maxBufferSize = 33554432 } = checkOptions(options, {
      send: "any",
      onReady: "function",
      onDrain: "function",
      onClose: "function",
      credentials: "any",
      maxBufferSize: "any",
    });
    checkType(options.send, "send", "function");
    this.#options = options;
    this.#terms = {
      send: (packet) => options.send(encodeWisp(packet)),
      streams: new Map(),
      maxBufferSize: checkRange("maxBufferSize", maxBufferSize, 1, Infinity),
      packetCredit: 0,
    };
    if (credentials) {
      const username = encodeText(credentials.username ?? "", "credentials.username");
      const length = Uint8Array.of(checkRange("username length", username.length, 0, 255));
      const password = encodeText(credentials.password, "credentials.password");
      this.#login = concat([length, username, password]);
    }
  }

  /** The version in use, once the session is ready. */
  get version(): 1 | 2 {
    return this.#offered ? 2 : 1;
  }

  /** The server's message of the day. It is the server's text: escape it before showing it. */
  get motd(): string | undefined {
    const text = this.#offered?.get(MOTD_EXTENSION);
    return text && decodeText(text);
  }

  /** The DATA packets that the server buffers for a stream, without the flow extension. */
  get packetCredit(): number {
    return this.#terms.packetCredit;
  }

  /** How many streams are open. */
  get streamCount(): number {
    return this.#terms.streams.size;
  }

  /** Opens a stream. Throws `NetworkError` if the session is over, or the server has no UDP. */
  connect(target: Address, protocol: "tcp" | "udp" = "tcp"): WispStream {
    if (this.#error) throw this.#error;
    if (!this.#ready) throw new TypeError("The Wisp session is not ready");
    const isUdp = protocol === "udp";
    if (isUdp && this.#offered?.has(UDP_EXTENSION) === false) {
      throw new NetworkError("blocked", "The Wisp server has no UDP");
    }
    // Ids are not reused until they wrap, as packets for a closed stream may still be under way.
    do this.#lastId = this.#lastId % 0xffffffff + 1; while (this.#terms.streams.has(this.#lastId));
    const streamId = this.#lastId;
    const message = encodeWisp({ ...target, type: "connect", streamId, protocol });
    const stream = new Stream(streamId, isUdp, this.#terms);
    stream.opened = isUdp || !this.#offered?.has(CONFIRM_EXTENSION);
    this.#options.send(message);
    return stream;
  }

  /** Handles one WebSocket message, which the session may keep. Bad input never throws. */
  receive(message: Uint8Array): void {
    if (this.#error) return;
    const packet = decodeOrClose(message, this.#terms);
    if (packet?.type === "close" && !packet.streamId) this.close(new WispError(packet.reason));
    else if (!this.#ready) this.#handshake(packet);
    else if (packet?.type === "end" && !packet.streamId && this.#terms.flow) this.#drain();
    else if (packet) this.#terms.streams.get(packet.streamId)?.receive(packet);
  }

  /** Ends the session and fails its streams. Call it when the WebSocket is gone. */
  close(error: NetworkError = new NetworkError("reset", "Lost the Wisp server")): void {
    if (this.#error) return;
    this.#error = error;
    for (const stream of this.#terms.streams.values()) stream.drop(error);
    this.#options.onClose?.(error);
  }

  #drain(): void {
    // A caller who does not listen has no other WebSocket, and is better served by this one.
    if (!this.#options.onDrain || this.#terms.onIdle) return;
    this.#terms.onIdle = () => this.close();
    this.#options.onDrain();
    if (!this.streamCount) this.close();
  }

  #handshake(packet: WispPacket | undefined): void {
    const terms = this.#terms;
    if (packet?.type === "continue" && !packet.streamId) {
      terms.packetCredit = packet.credit;
      this.#ready = true;
      this.#options.onReady?.();
    } else if (packet?.type === "info" && packet.major === 2 && !this.#offered) {
      const offered = this.#offered = new Map(packet.extensions.map((e) => [e.id, e.payload]));
      const window = Math.min(WINDOW_SIZE, terms.maxBufferSize);
      terms.flow = flowTerms(window, offered.get(FLOW_EXTENSION));
      const extensions = [UDP_EXTENSION, MOTD_EXTENSION, CONFIRM_EXTENSION]
        .map((id): { id: number; payload: Uint8Array } => ({ id, payload: EMPTY }));
      if (terms.flow) extensions.push({ id: FLOW_EXTENSION, payload: u32(window) });
      if (this.#login && offered.has(PASSWORD_EXTENSION)) {
        extensions.push({ id: PASSWORD_EXTENSION, payload: this.#login });
      }
      terms.send({ type: "info", streamId: 0, major: 2, minor: 0, extensions });
    } else {
      terms.send({ type: "close", streamId: 0, reason: INCOMPATIBLE });
      this.close(new WispError(INCOMPATIBLE));
    }
  }
}
