import { EMPTY } from "../../internal/bytes.ts";
import { DecodeError } from "../../internal/errors.ts";
import type { Bytes } from "../_crypto.ts";
import { badLength, readWhole } from "../_fields.ts";
import type { Subject } from "../_subject.ts";
import {
  alertFromPeer,
  type AlertName,
  ALERTS,
  demand,
  FATAL,
  TlsError,
  WARNING,
} from "../alert.ts";
import {
  announcedBodyLength,
  CLIENT_HELLO,
  decodeTlsHandshake,
  HANDSHAKE_HEADER_SIZE,
  KEY_UPDATE,
  type TlsHandshake,
} from "../handshake.ts";
import { ALERT, APPLICATION_DATA, CHANGE_CIPHER_SPEC, HANDSHAKE, TLS_1_3 } from "../record.ts";
import { ByteQueue } from "./_byte_queue.ts";
import { Conversation, type Expected, type Identity, type Script } from "./_conversation.ts";
import { handshake12 } from "./_handshake12.ts";
import { handshake13 } from "./_handshake13.ts";
import { availableGroups } from "./_key_exchange.ts";
import { negotiate } from "./_negotiation.ts";
import { decodeOffer } from "./_offer.ts";
import { RecordReader } from "./_record_reader.ts";
import { RecordWriter } from "./_record_writer.ts";
import { availableSuites } from "./_suites.ts";

/** A ClientHello with every vector full. No other message that a client may send comes near. */
const MAX_MESSAGE_SIZE = 131_396;
const MAX_WARNINGS = 4;
const UPDATE_REQUESTED = 1;

/** Gives the identity for the name that a client asked for, if it asked for one. */
export type Identify = (subject: Subject | undefined) => Promise<Identity>;

/** Application data, the end of the handshake, or the client's `close_notify`. */
export type SessionEvent = Uint8Array | "established" | "end";

/**
 * The server's end of one connection. It does no I/O and reads no clock: `receive` takes the
 * client's bytes, `next` says what they meant, and `takeOutput` gives the bytes to send.
 */
export class ServerSession {
  /** The name that the client asked for. */
  serverName: string | undefined;
  /** Whether bad input has ended the session, so that the last of the output is a fatal alert. */
  hasRefused = false;
  readonly #reader = new RecordReader();
  readonly #writer: RecordWriter;
  /** Handshake messages, whole or in part, that have been taken out of their records. */
  readonly #messages = new ByteQueue();
  /** Present until the handshake is over. */
  #handshake: { talk: Conversation; script: Script } | undefined;
  #expected: Expected = CLIENT_HELLO;
  #isTls13 = false;
  #warnings = 0;

  constructor(identify: Identify, maxRecordsPerKey?: number) {
    this.#writer = new RecordWriter(maxRecordsPerKey);
    const talk = new Conversation(this.#reader, this.#writer);
    this.#handshake = { talk, script: this.#script(talk, identify) };
    this.#handshake.script.next(); // runs to where it waits for the hello
  }

  /** Whether all that was received has been dealt with. */
  get isBetweenMessages(): boolean {
    return this.#reader.isEmpty && this.#messages.isEmpty;
  }

  get memoryUsed(): number {
    // The hellos are held twice: in the transcript, and parsed.
    const handshake = 2 * (this.#handshake?.talk.memoryUsed ?? 0);
    return this.#reader.memoryUsed + this.#messages.memoryUsed + handshake;
  }

  receive(chunk: Uint8Array): void {
    this.#reader.push(chunk);
  }

  /** Gives `undefined` if more input is needed. Rejects with a `TlsError` for bad input. */
  async next(): Promise<SessionEvent | undefined> {
    try {
      for (let record; (record = await this.#reader.next());) {
        const event = await this.#onRecord(record.type, record.payload);
        if (event) return event;
      }
    } catch (error) {
      const cause = error instanceof DecodeError
        ? new TlsError("decode_error", error.message)
        : error;
      if (cause instanceof TlsError && !cause.isFromPeer) {
        this.sendAlert(cause.alert as AlertName);
        this.hasRefused = true;
      }
      throw cause;
    }
  }

  send(data: Uint8Array): void {
    this.#writer.write(APPLICATION_DATA, data);
  }

  sendAlert(name: AlertName): void {
    const isWarning = name === "close_notify" || name === "no_renegotiation";
    this.#writer.write(ALERT, Uint8Array.of(isWarning ? WARNING : FATAL, ALERTS[name]));
  }

  takeOutput(): Promise<Bytes> | undefined {
    return this.#writer.take();
  }

  async *#script(talk: Conversation, identify: Identify): Script {
    const offer = decodeOffer(yield CLIENT_HELLO);
    const choice = negotiate(offer, await availableGroups(), await availableSuites());
    this.serverName = offer.subject?.name;
    this.#isTls13 = choice.version === TLS_1_3;
    const handshake = this.#isTls13 ? handshake13 : handshake12;
    yield* handshake(talk, offer, choice, await identify(offer.subject));
  }

  #onRecord(type: number, payload: Uint8Array) {
    // RFC 8446 §5.1, and RFC 5246 §6.2.1, which lets other records come between a message's parts.
    const isEmpty = payload.length === 0 && type !== APPLICATION_DATA;
    demand(!isEmpty, "unexpected_message", "an empty record");
    if (type === HANDSHAKE) return this.#onHandshake(payload);
    const mayInterleave = !this.#isTls13 && type !== CHANGE_CIPHER_SPEC;
    demand(this.#messages.isEmpty || mayInterleave, "unexpected_message", "a split message");
    if (type === ALERT) return this.#onAlert(payload);
    if (type === CHANGE_CIPHER_SPEC) return this.#onChangeCipherSpec(payload);
    const isData = type === APPLICATION_DATA && !this.#handshake;
    demand(isData, "unexpected_message", `a record of type ${type}`);
    return payload.length > 0 ? payload : undefined;
  }

  async #onHandshake(fragment: Uint8Array): Promise<SessionEvent | undefined> {
    const messages = this.#messages;
    messages.push(fragment);
    const type = messages.bytes[0];
    demand(type === this.#expected, "unexpected_message", `a message of type ${type}`);
    const length = announcedBodyLength(messages.bytes);
    if (length > MAX_MESSAGE_SIZE) throw badLength("message", length);
    const message = decodeTlsHandshake(messages.bytes);
    if (!message) return;
    messages.skip(HANDSHAKE_HEADER_SIZE + length);
    // RFC 8446 §5.1. Each message that a client sends here is followed by our turn, or by new keys.
    demand(messages.isEmpty, "unexpected_message", "a record goes on after its message");
    if (!this.#handshake) return void this.#onLateMessage(message);
    this.#handshake.talk.note(message);
    return await this.#resume(message.body);
  }

  async #resume(body: Uint8Array): Promise<SessionEvent | undefined> {
    const step = await this.#handshake!.script.next(body);
    if (!step.done) return void (this.#expected = step.value);
    this.#handshake = undefined;
    this.#expected = this.#isTls13 ? KEY_UPDATE : CLIENT_HELLO;
    return "established";
  }

  /** After the handshake: a KeyUpdate (RFC 8446 §4.6.3), or a hello to decline (RFC 5246 §7.2.2). */
  #onLateMessage({ type, body }: TlsHandshake): void {
    if (type === CLIENT_HELLO) {
      this.#countWarning();
      return this.sendAlert("no_renegotiation");
    }
    const request = readWhole(body, "KeyUpdate", (from) => from.uint(1, "KeyUpdate"));
    demand(request <= UPDATE_REQUESTED, "illegal_parameter", "a bad KeyUpdate");
    this.#reader.updateKey();
    if (request === UPDATE_REQUESTED) this.#writer.owesKeyUpdate = true;
  }

  /** RFC 8446 §5: TLS 1.3 drops any number of these, until the client's Finished. */
  #onChangeCipherSpec(payload: Uint8Array): Promise<SessionEvent | undefined> | undefined {
    const isDue = this.#expected === "ChangeCipherSpec";
    const isAllowed = isDue || (this.#isTls13 && this.#handshake);
    const isWellFormed = payload.length === 1 && payload[0] === 1;
    demand(isAllowed && isWellFormed, "unexpected_message", "a bad ChangeCipherSpec");
    if (isDue) return this.#resume(EMPTY);
  }

  #onAlert(payload: Uint8Array): SessionEvent | undefined {
    if (payload.length !== 2) throw badLength("alert", payload.length);
    const [level, code] = payload;
    if (code === ALERTS.close_notify && !this.#handshake) return "end";
    // RFC 8446 §6: in TLS 1.3 the level means nothing, and only one other alert is not an error.
    const isWarning = this.#isTls13 ? code === ALERTS.user_canceled : level === WARNING;
    if (!isWarning || code === ALERTS.close_notify) throw alertFromPeer(code);
    this.#countWarning();
  }

  #countWarning(): void {
    demand(++this.#warnings <= MAX_WARNINGS, "unexpected_message", "too many warnings");
  }
}
