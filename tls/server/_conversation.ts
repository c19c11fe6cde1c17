// What the handshakes of both versions work with.

import { concat } from "../../internal/bytes.ts";
import { type Bytes, sha256 } from "../_crypto.ts";
import { areEqual, badLength } from "../_fields.ts";
import { demand } from "../alert.ts";
import { encodeTlsHandshake, MESSAGE_HASH, type TlsHandshake } from "../handshake.ts";
import { CHANGE_CIPHER_SPEC, HANDSHAKE } from "../record.ts";
import type { RecordReader } from "./_record_reader.ts";
import type { RecordWriter } from "./_record_writer.ts";

/** The type of a handshake message, or TLS 1.2's ChangeCipherSpec, which is not one. */
export type Expected = number | "ChangeCipherSpec";

/** A handshake as a script: it yields what the client must send next, and is given its body. */
export type Script = AsyncGenerator<Expected, void, Uint8Array>;

/** Who the server says that it is. */
export interface Identity {
  /** In DER. */
  certificate: Uint8Array;
  /** Signs with the certificate's P-256 key, and gives the signature in DER. */
  sign(data: Bytes): Promise<Bytes>;
}

/** One handshake's record layer, and the transcript of its messages. */
export class Conversation {
  readonly reader: RecordReader;
  readonly writer: RecordWriter;
  #transcript: Bytes[] = [];

  constructor(reader: RecordReader, writer: RecordWriter) {
    this.reader = reader;
    this.writer = writer;
  }

  get memoryUsed(): number {
    return this.#transcript.reduce((sum, message) => sum + message.length, 0);
  }

  /** Adds a message to the transcript, and gives its bytes. */
  note(message: TlsHandshake): Bytes {
    const bytes = encodeTlsHandshake(message);
    this.#transcript.push(bytes);
    return bytes;
  }

  /** Each message has a record of its own, which small clients such as busybox rely on. */
  send(message: TlsHandshake): void {
    this.writer.write(HANDSHAKE, this.note(message));
  }

  sendChangeCipherSpec(): void {
    this.writer.write(CHANGE_CIPHER_SPEC, Uint8Array.of(1));
  }

  hash(): Promise<Bytes> {
    return sha256(concat(this.#transcript));
  }

  /** RFC 8446 §4.4.1: before a retry, the first hello gives way to its hash. */
  async restart(): Promise<void> {
    const body = await this.hash();
    this.#transcript = [encodeTlsHandshake({ type: MESSAGE_HASH, body })];
  }
}

export function checkFinished(received: Uint8Array, expected: Uint8Array): void {
  if (received.length !== expected.length) throw badLength("Finished", received.length);
  demand(areEqual(received, expected), "decrypt_error", "the wrong Finished");
}
