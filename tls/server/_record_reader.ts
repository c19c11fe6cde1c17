import { demand } from "../alert.ts";
import {
  ALERT,
  announcedLength,
  APPLICATION_DATA,
  CHANGE_CIPHER_SPEC,
  decodeTlsRecord,
  MAX_PLAINTEXT_SIZE,
  RECORD_HEADER_SIZE,
  type TlsRecord,
} from "../record.ts";
import { ByteQueue } from "./_byte_queue.ts";
import type { Cipher, Plaintext } from "./_ciphers.ts";

/** How many records WebCrypto is given at once. */
const MAX_OPENING = 8;
/** Servers commonly allow 16 KiB of early data, so a client with a ticket sends no more. */
const MAX_EARLY_DATA_SIZE = 65536;

/** Splits the client's bytes into records, and decrypts them. */
export class RecordReader {
  readonly #input = new ByteQueue();
  #cipher: Cipher | undefined;
  #sequence = 0;
  /** The first records of the input, being decrypted, and how many bytes they span. */
  #opening: Promise<Plaintext | undefined>[] = [];
  #openingSize = 0;
  /** How many more bytes of records that cannot be read may be dropped. */
  #earlyDataLeft = 0;
  /** Until the client's first encrypted record. */
  #takesPlainAlert = true;

  get isEmpty(): boolean {
    return this.#input.isEmpty;
  }

  get memoryUsed(): number {
    return this.#input.memoryUsed + this.#openingSize;
  }

  push(chunk: Uint8Array): void {
    this.#input.push(chunk);
  }

  /** Decrypts the records from here on with `cipher`. */
  use(cipher: Cipher): void {
    this.#cipher = cipher;
    this.#sequence = 0;
    this.#forgetOpening();
  }

  /** Follows a KeyUpdate. */
  updateKey(): void {
    this.use(this.#cipher!.updated!());
  }

  /** RFC 8446 §4.2.10: early data that is not accepted is skipped, up to the next good record. */
  skipEarlyData(): void {
    this.#earlyDataLeft = MAX_EARLY_DATA_SIZE;
  }

  /** Gives `undefined` if more input is needed. */
  async next(): Promise<Plaintext | undefined> {
    for (let record; (record = this.#peek());) {
      const { type, payload } = record;
      const isProtected = this.#isProtected(record);
      const plaintext = isProtected
        ? await this.#open(record)
        : { type, payload, size: payload.length };
      this.#input.skip(sizeOf(record));

      const mayBeEarly = isProtected ? !plaintext : type === APPLICATION_DATA;
      if (mayBeEarly && sizeOf(record) <= this.#earlyDataLeft) {
        this.#earlyDataLeft -= sizeOf(record);
        continue;
      }
      demand(plaintext, "bad_record_mac", "a record is not authentic");
      demand(plaintext.size <= MAX_PLAINTEXT_SIZE, "record_overflow", "a record is too long");
      // RFC 8446 §5, and RFC 5246 §7.1 since nothing is renegotiated.
      const isMisplaced = isProtected && plaintext.type === CHANGE_CIPHER_SPEC;
      demand(!isMisplaced, "unexpected_message", "a bad ChangeCipherSpec");
      if (type !== CHANGE_CIPHER_SPEC) this.#earlyDataLeft = 0;
      return plaintext;
    }
  }

  /** Judges a header as soon as it arrives, so that another protocol is refused without a wait. */
  #peek(): TlsRecord | undefined {
    if (this.isEmpty) return;
    const { bytes } = this.#input;
    // RFC 6176 §3. Such a hello starts with its length, whose top bit is set.
    const isSsl2 = !this.#cipher && bytes[0] >> 4 === 8;
    demand(!isSsl2, "protocol_version", "the client's hello is in the format of SSL 2");
    const isKnownType = bytes[0] >= CHANGE_CIPHER_SPEC && bytes[0] <= APPLICATION_DATA;
    demand(isKnownType, "unexpected_message", "the client sent something other than TLS");
    const earlyDataOverhead = this.#earlyDataLeft > 0 ? 256 : 0;
    const maxLength = this.#cipher?.maxPayloadSize ?? MAX_PLAINTEXT_SIZE + earlyDataOverhead;
    demand(announcedLength(bytes) <= maxLength, "record_overflow", "a record is too long");
    return decodeTlsRecord(bytes);
  }

  #isProtected({ type }: TlsRecord): boolean {
    const cipher = this.#cipher;
    if (!cipher) return false;
    const isTls13 = cipher.updated !== undefined;
    if (!isTls13 || type === APPLICATION_DATA) return true;
    // A client that refuses the certificate may say so before it has turned its own keys on.
    const mayBePlain = type === CHANGE_CIPHER_SPEC || (type === ALERT && this.#takesPlainAlert);
    demand(mayBePlain, "unexpected_message", "a record is not encrypted");
    return false;
  }

  /** Decrypts the first record, and starts on those behind it in the hope that the key stays. */
  async #open(first: TlsRecord): Promise<Plaintext | undefined> {
    const opening = this.#opening;
    const maxOpening = this.#earlyDataLeft > 0 ? 1 : MAX_OPENING;
    while (opening.length < maxOpening) {
      const record = decodeTlsRecord(this.#input.bytes.subarray(this.#openingSize));
      if (!record || record.type !== first.type) break;
      opening.push(this.#cipher!.open(this.#sequence + opening.length, record));
      this.#openingSize += sizeOf(record);
    }
    const plaintext = await opening.shift();
    this.#openingSize -= sizeOf(first);
    if (plaintext) {
      this.#sequence++;
      this.#takesPlainAlert = false;
    } else this.#forgetOpening();
    return plaintext;
  }

  #forgetOpening(): void {
    this.#opening = [];
    this.#openingSize = 0;
  }
}

function sizeOf(record: TlsRecord): number {
  return RECORD_HEADER_SIZE + record.payload.length;
}
