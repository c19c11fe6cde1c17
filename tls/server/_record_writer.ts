import { concat } from "../../internal/bytes.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Bytes } from "../_crypto.ts";
import { encodeTlsHandshake, KEY_UPDATE } from "../handshake.ts";
import {
  APPLICATION_DATA,
  HANDSHAKE,
  MAX_PLAINTEXT_SIZE,
  RECORD_HEADER_SIZE,
  recordHeader,
} from "../record.ts";
import type { Cipher } from "./_ciphers.ts";

/** RFC 8446 §5.5: AES-GCM keeps its margin of safety for 2^24.5 records under one key. */
const MAX_RECORDS_PER_KEY = 2 ** 24;

/** Turns what the server says into records, which are encrypted side by side and leave in order. */
export class RecordWriter {
  /** Whether the client has asked for a KeyUpdate. One answers any number (RFC 8446 §4.6.3). */
  owesKeyUpdate = false;
  readonly #maxRecordsPerKey: number;
  #cipher: Cipher | undefined;
  #sequence = 0;
  #output: (Bytes | Promise<Bytes>)[] = [];

  constructor(maxRecordsPerKey = MAX_RECORDS_PER_KEY) {
    this.#maxRecordsPerKey = maxRecordsPerKey;
  }

  /** Encrypts the records from here on with `cipher`. */
  use(cipher: Cipher): void {
    this.#cipher = cipher;
    this.#sequence = 0;
  }

  /** Before there are keys, `data` must fit one record. */
  write(type: number, data: Uint8Array): void {
    const isKeySpent = this.#sequence >= this.#maxRecordsPerKey;
    if (type === APPLICATION_DATA && (isKeySpent || this.owesKeyUpdate)) this.#updateKey();
    this.#output.push(
      this.#cipher
        ? this.#seal(this.#cipher, type, data)
        : concat([recordHeader(type, data.length), data]),
    );
  }

  /** The bytes of all that was written since the last call, if anything was. */
  take(): Promise<Bytes> | undefined {
    if (this.#output.length === 0) return;
    return Promise.all(this.#output.splice(0))
      .then((parts) => parts.length === 1 ? parts[0] : concat(parts));
  }

  async #seal(cipher: Cipher, type: number, data: Uint8Array): Promise<Bytes> {
    const added = RECORD_HEADER_SIZE + cipher.overhead;
    const count = Math.ceil(data.length / MAX_PLAINTEXT_SIZE);
    const records = new Uint8Array(data.length + count * added);
    await Promise.all(Array.from({ length: count }, (_, index) => {
      const part = pieceOf(data, index, MAX_PLAINTEXT_SIZE);
      const record = pieceOf(records, index, MAX_PLAINTEXT_SIZE + added);
      return cipher.seal(this.#sequence++, type, part, record);
    }));
    return records;
  }

  #updateKey(): void {
    const next = this.#cipher?.updated?.();
    if (!next) throw new NetworkError("limit", "Too many records for TLS 1.2");
    const notRequested = Uint8Array.of(0);
    this.write(HANDSHAKE, encodeTlsHandshake({ type: KEY_UPDATE, body: notRequested }));
    this.use(next);
    this.owesKeyUpdate = false;
  }
}

function pieceOf<B extends ArrayBufferLike>(bytes: Uint8Array<B>, index: number, size: number) {
  return bytes.subarray(index * size, (index + 1) * size);
}
