import { EMPTY } from "../internal/bytes.ts";
import { checkOptions, checkRange, checkType } from "../internal/checks.ts";
import { NetworkError } from "../internal/errors.ts";
import type { Address } from "../internal/streams.ts";
import {
  CONFIRM_EXTENSION,
  FLOW_EXTENSION,
  MOTD_EXTENSION,
  PASSWORD_EXTENSION,
  UDP_EXTENSION,
  WINDOW_SIZE,
} from "./_constants.ts";
import { decodeOrClose, flowTerms } from "./_session.ts";
import type { WispCredentials } from "./client.ts";
import { WispCloseReason, WispError } from "./error.ts";
import {
  decodeText,
  encodeText,
  encodeWisp,
  getU32,
  u32,
  type WispExtension,
  type WispPacket,
} from "./packet.ts";
import { Stream, type Terms, type WispStream } from "./stream.ts";

/** A client's wish for a stream. To refuse it, close `stream` with a reason. */
export interface WispRequest {
  /** Where to. The name is well formed, but no policy has been applied to it. */
  target: Address;
  /** The number that the client gave the stream. */
  streamId: number;
  /** The stream, which may hold data before the target has answered. */
  stream: WispStream;
  /** Says that the target answered, to a client that asked to be told. */
  confirm(): void;
}

/** Options of {@linkcode WispServerSession}. */
export interface WispServerSessionOptions {
  /** 2 if the upgrade request named any subprotocol, and otherwise 1. */
  version: 1 | 2;
  /** Sends one binary WebSocket message. */
  send(message: Uint8Array<ArrayBuffer>): void;
  /** Called for each new stream. */
  onConnect(request: WispRequest): void;
  /** Called when the client has been accepted. */
  onReady?(): void;
  /** Called once, when the session is over and its WebSocket should be closed. */
  onClose?(error: NetworkError): void;
  /** Demands credentials and judges them. Version 1 cannot give any, so it is refused. */
  authenticate?(credentials: Required<WispCredentials>): boolean;
  /** The message of the day. */
  motd?: string;
  /** Whether UDP streams are served. True by default. */
  udp?: boolean;
  /** The unread bytes at which a TCP stream is closed. 16 MiB by default. */
  maxBufferSize?: number;
}

/** With the 64 KiB packets that clients send at most in practice, half of the default buffer. */
const PACKET_GRANT = 128;

/** The server's side of one WebSocket. */
export class WispServerSession {
  readonly #options: WispServerSessionOptions;
  readonly #terms: Terms;
  readonly #window: number;
  #state: "new" | "greeted" | "ready" | "closed" = "new";
  #confirms = false;

  /** Makes a session that is silent until `start`. */
  constructor(options: WispServerSessionOptions) {
    const { maxBufferSize = 16 << 20 } = checkOptions(options, {
      version: "any",
      send: "any",
      onConnect: "any",
      onReady: "function",
      onClose: "function",
      authenticate: "function",
      motd: "string",
      udp: "boolean",
      maxBufferSize: "any",
    });
    checkRange("version", options.version, 1, 2);
    checkType(options.send, "send", "function");
    checkType(options.onConnect, "onConnect", "function");
    this.#options = options;
    this.#window = Math.min(WINDOW_SIZE, maxBufferSize);
    this.#terms = {
      send: (packet) => options.send(encodeWisp(packet)),
      streams: new Map(),
      maxBufferSize: checkRange("maxBufferSize", maxBufferSize, 1, Infinity),
      packetCredit: Infinity,
      packetGrant: Math.min(PACKET_GRANT, Math.ceil(maxBufferSize / 2 ** 17)),
    };
  }

  /** Whether both sides have offered the flow extension. */
  get hasFlow(): boolean {
    return !!this.#terms.flow;
  }

  /** Greets the client. Call it once the WebSocket is open. */
  start(): void {
    if (this.#state !== "new") return;
    this.#state = "greeted";
    const { version, authenticate, motd, udp = true } = this.#options;
    if (version === 1) {
      return authenticate ? this.#refuse(WispCloseReason.CredentialsMissing) : this.#accept();
    }
    const extensions: WispExtension[] = [];
    if (udp) extensions.push({ id: UDP_EXTENSION, payload: EMPTY });
    if (authenticate) extensions.push({ id: PASSWORD_EXTENSION, payload: Uint8Array.of(1) });
    if (motd) extensions.push({ id: MOTD_EXTENSION, payload: encodeText(motd, "motd") });
    extensions.push({ id: CONFIRM_EXTENSION, payload: EMPTY });
    extensions.push({ id: FLOW_EXTENSION, payload: u32(this.#window) });
    this.#terms.send({ type: "info", streamId: 0, major: 2, minor: 0, extensions });
  }

  /** Handles one WebSocket message, which the session may keep. Bad input never throws. */
  receive(message: Uint8Array): void {
    if (this.#state === "closed" || this.#state === "new") return;
    const inUse = this.#terms.streams.size;
    const packet = decodeOrClose(message, this.#terms);
    if (packet?.type === "close" && !packet.streamId) this.close(new WispError(packet.reason));
    else if (this.#state === "greeted") this.#handshake(packet);
    else if (packet?.type === "connect") this.#connect(packet);
    else if (packet) this.#terms.streams.get(packet.streamId)?.receive(packet);
    else if (message[0] === 1 && message.length > 4 && inUse === this.#terms.streams.size) {
      // A malformed CONNECT, whose sender would otherwise wait for ever.
      this.#reject(getU32(message.subarray(1)), WispCloseReason.InvalidTarget);
    }
  }

  /** Asks a client with the flow extension to open its new streams through another WebSocket. */
  drain(): void {
    if (this.#state === "ready" && this.hasFlow) this.#terms.send({ type: "end", streamId: 0 });
  }

  /** Ends the session and fails its streams. Call it when the WebSocket is gone. */
  close(error: NetworkError = new NetworkError("reset", "Lost the Wisp client")): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    for (const stream of this.#terms.streams.values()) stream.drop(error);
    this.#options.onClose?.(error);
  }

  #handshake(packet: WispPacket | undefined): void {
    if (packet?.type !== "info" || packet.major !== 2) {
      return this.#refuse(WispCloseReason.Incompatible);
    }
    const offered = new Map(packet.extensions.map(({ id, payload }) => [id, payload]));
    const { authenticate } = this.#options;
    if (authenticate) {
      const login = offered.get(PASSWORD_EXTENSION);
      if (!login) return this.#refuse(WispCloseReason.CredentialsMissing);
      if (!readingsOf(login).some((credentials) => authenticate(credentials) === true)) {
        return this.#refuse(WispCloseReason.WrongPassword);
      }
    }
    this.#confirms = offered.has(CONFIRM_EXTENSION);
    this.#terms.flow = flowTerms(this.#window, offered.get(FLOW_EXTENSION));
    this.#accept();
  }

  #accept(): void {
    this.#state = "ready";
    this.#continue(0);
    this.#options.onReady?.();
  }

  #refuse(reason: number): void {
    this.#terms.send({ type: "close", streamId: 0, reason });
    this.close(new WispError(reason));
  }

  #continue(streamId: number): void {
    this.#terms.send({ type: "continue", streamId, credit: this.#terms.packetGrant! });
  }

  #reject(streamId: number, reason: number): void {
    if (streamId) this.#terms.send({ type: "close", streamId, reason });
  }

  #connect({ streamId, protocol, hostname, port }: WispPacket & { type: "connect" }): void {
    const twin = this.#terms.streams.get(streamId);
    if (twin) return twin.close(WispCloseReason.InvalidTarget);
    if (!streamId || !port || !/^[^\s\p{C}\ufffd]{1,254}$/u.test(hostname)) {
      return this.#reject(streamId, WispCloseReason.InvalidTarget);
    }
    const isUdp = protocol === "udp";
    if (isUdp && this.#options.udp === false) {
      return this.#reject(streamId, WispCloseReason.Blocked);
    }
    const stream = new Stream(streamId, isUdp, this.#terms);
    const confirm = () => {
      if (this.#confirms && !isUdp && !stream.error) this.#continue(streamId);
    };
    this.#options.onConnect({ target: { hostname, port }, streamId, stream, confirm });
  }
}

/**
 * What a client's password extension may mean. The draft has `userLength, user, password`, while
 * wisp-js and epoxy put a 16-bit password length after the first byte.
 */
function readingsOf(login: Uint8Array): Required<WispCredentials>[] {
  const starts = login.length > login[0] ? [1] : [];
  if (login.length > 2 && login.length === 3 + login[0] + login[1] + login[2] * 256) starts.push(3);
  return starts.map((start) => ({
    username: decodeText(login.subarray(start, start + login[0])),
    password: decodeText(login.subarray(start + login[0])),
  }));
}
