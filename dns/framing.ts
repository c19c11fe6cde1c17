import { concat } from "../internal/bytes.ts";
import { checkBytes, checkRange } from "../internal/checks.ts";
import { DecodeError } from "../internal/errors.ts";
import { MAX_MESSAGE_SIZE } from "./_wire.ts";

/** Puts the length before an encoded message, for sending over TCP (RFC 1035 §4.2.2). */
export function frameDns(message: Uint8Array): Uint8Array<ArrayBuffer> {
  checkBytes(message, "message");
  const length = checkRange("A DNS message's size", message.length, 0, MAX_MESSAGE_SIZE);
  return concat([Uint8Array.of(length >> 8, length), message]);
}

/** Finds the messages in a TCP stream, however its bytes are split. */
export class DnsDeframer {
  readonly #prefix = new Uint8Array(2);
  /** What is being filled: the length prefix, then the message that it announces. */
  #part = this.#prefix;
  #filled = 0;

  /** Takes the next bytes, and returns a copy of each message that they complete. */
  feed(bytes: Uint8Array): Uint8Array<ArrayBuffer>[] {
    const messages = [];
    for (let offset = 0;;) {
      const part = this.#part;
      const piece = bytes.subarray(offset, offset + part.length - this.#filled);
      part.set(piece, this.#filled);
      offset += piece.length;
      this.#filled += piece.length;
      if (this.#filled < part.length) return messages;
      this.#filled = 0;
      if (part === this.#prefix) this.#part = new Uint8Array(part[0] << 8 | part[1]);
      else {
        messages.push(part);
        this.#part = this.#prefix;
      }
    }
  }

  /** Says that the stream has ended. Throws a `DecodeError` if that was within a message. */
  end(): void {
    if (this.#filled > 0 || this.#part !== this.#prefix) {
      throw new DecodeError("DNS", "length", this.#filled);
    }
  }
}
