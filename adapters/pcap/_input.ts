import { asView, EMPTY } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import { DecodeError } from "../../internal/errors.ts";

/** Four times the longest packet that tcpdump and Wireshark capture. A longer record is a lie. */
const MAX_RECORD_SIZE = 1024 * 1024;

/** A file's bytes in order, however they are split into chunks. */
export class Input {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #chunk: Uint8Array = EMPTY;
  #position = 0;

  constructor(chunks: AsyncIterator<Uint8Array>) {
    this.#chunks = chunks;
  }

  async isAtEnd(): Promise<boolean> {
    while (this.#chunk.length === 0) {
      const { done, value } = await this.#chunks.next();
      if (done) return true;
      this.#chunk = checkBytes(value, "A capture's chunk");
    }
    return false;
  }

  /** The next `length` bytes, in a buffer of their own. */
  async read(length: number): Promise<DataView> {
    if (length > MAX_RECORD_SIZE) throw malformed("record length", length);
    const bytes = new Uint8Array(length);
    await this.#advance(length, bytes);
    return asView(bytes);
  }

  skip(length: number): Promise<void> {
    return this.#advance(length);
  }

  async #advance(length: number, into?: Uint8Array): Promise<void> {
    for (let done = 0; done < length;) {
      if (this.#chunk.length === 0 && await this.isAtEnd()) {
        throw malformed("file", `cut short in mid-record, after ${this.#position} bytes`);
      }
      const part = this.#chunk.subarray(0, length - done);
      into?.set(part, done);
      done += part.length;
      this.#position += part.length;
      this.#chunk = this.#chunk.subarray(part.length);
    }
  }
}

export function malformed(field: string, value: number | string): DecodeError {
  return new DecodeError("pcap", field, value);
}
