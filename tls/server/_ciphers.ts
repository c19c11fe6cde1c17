// The protection of one direction's records, as each version lays it out.

import { concat } from "../../internal/bytes.ts";
import type { Bytes } from "../_crypto.ts";
import {
  APPLICATION_DATA,
  MAX_PLAINTEXT_SIZE,
  RECORD_HEADER_SIZE,
  recordHeader,
  type TlsRecord,
} from "../record.ts";
import { type AeadKey, NONCE_SIZE, TAG_SIZE } from "./_aead.ts";
import { type TrafficKeys, trafficKeys, updatedSecret } from "./_key_schedule.ts";
import type { Suite } from "./_suites.ts";

const SEQUENCE_SIZE = 8;

/** What a record holds once it is decrypted. */
export interface Plaintext {
  type: number;
  payload: Uint8Array;
  /** What counts against the limit on a record's size, which in TLS 1.3 includes the padding. */
  size: number;
}

/** Has no state, so that several records can be under way at once. */
export interface Cipher {
  /** How many bytes protection adds to a payload. */
  overhead: number;
  /** The longest payload that a peer may send. */
  maxPayloadSize: number;
  /** Fills `record`, header and all. `data` is copied before this returns. */
  seal(sequence: number, type: number, data: Uint8Array, record: Bytes): Promise<void>;
  /** Gives `undefined` for a record that is not authentic. */
  open(sequence: number, record: TlsRecord): Promise<Plaintext | undefined>;
  /** In TLS 1.3, the cipher that follows a KeyUpdate. */
  updated?(): Cipher;
}

/** RFC 8446 §5.2 and §5.3. The secret may be still to come, so that keys change without a wait. */
export function tls13Cipher(suite: Suite, secret: Bytes | Promise<Bytes>): Cipher {
  const ready = Promise.resolve(secret).then(async (secret) => {
    const { key, iv } = await trafficKeys(secret, suite.keySize);
    return { key: await suite.importKey(key), iv };
  });
  return {
    overhead: 1 + TAG_SIZE,
    maxPayloadSize: MAX_PLAINTEXT_SIZE + 256,
    async seal(sequence, type, data, record) {
      const header = recordHeader(APPLICATION_DATA, record.length - RECORD_HEADER_SIZE);
      const inner = record.subarray(RECORD_HEADER_SIZE, -TAG_SIZE);
      record.set(header);
      inner.set(data);
      inner[data.length] = type;
      const { key, iv } = await ready;
      record.set(await key.encrypt(nonceOf(iv, sequence), header, inner), RECORD_HEADER_SIZE);
    },
    async open(sequence, record) {
      const { key, iv } = await ready;
      const header = recordHeader(record.type, record.payload.length, record.version);
      const inner = await tryDecrypt(key, nonceOf(iv, sequence), header, record.payload);
      if (!inner) return;
      let typeAt = inner.length - 1;
      while (typeAt > 0 && inner[typeAt] === 0) typeAt--;
      return { type: inner[typeAt], payload: inner.subarray(0, typeAt), size: inner.length - 1 };
    },
    updated: () => tls13Cipher(suite, Promise.resolve(secret).then(updatedSecret)),
  };
}

/** RFC 5246 §6.2.3.3. Where a record carries part of its nonce, that is the sequence number. */
export function tls12Cipher(suite: Suite, { key, iv }: TrafficKeys): Cipher {
  const ready = suite.importKey(key);
  const { explicitNonceSize } = suite;
  const overhead = explicitNonceSize + TAG_SIZE;
  return {
    overhead,
    maxPayloadSize: MAX_PLAINTEXT_SIZE + 2048,
    async seal(sequence, type, data, record) {
      const nonce = nonceOf(iv, sequence);
      const additional = concat([sequenceBytes(sequence), recordHeader(type, data.length)]);
      const sealed = record.subarray(RECORD_HEADER_SIZE + explicitNonceSize);
      record.set(recordHeader(type, data.length + overhead));
      record.set(nonce.subarray(iv.length), RECORD_HEADER_SIZE);
      sealed.set(data);
      sealed.set(await (await ready).encrypt(nonce, additional, sealed.subarray(0, -TAG_SIZE)));
    },
    async open(sequence, { type, version, payload: sealed }) {
      const size = sealed.length - overhead;
      if (size < 0) return;
      const nonce = nonceOf(iv, sequence);
      nonce.set(sealed.subarray(0, explicitNonceSize), iv.length);
      const additional = concat([sequenceBytes(sequence), recordHeader(type, size, version)]);
      const ciphertext = sealed.subarray(explicitNonceSize);
      const payload = await tryDecrypt(await ready, nonce, additional, ciphertext);
      return payload && { type, payload, size };
    },
  };
}

function tryDecrypt(key: AeadKey, nonce: Bytes, additionalData: Bytes, data: Uint8Array) {
  return key.decrypt(nonce, additionalData, data as Bytes).catch(() => undefined);
}

/** RFC 8446 §5.3 and RFC 7905 §2. With an IV of four bytes, this is also RFC 5288 §3's nonce. */
function nonceOf(iv: Bytes, sequence: number): Bytes {
  return sequenceBytes(sequence, NONCE_SIZE).map((byte, index) => byte ^ (iv[index] ?? 0));
}

function sequenceBytes(sequence: number, size = SEQUENCE_SIZE): Bytes {
  const bytes = new Uint8Array(size);
  for (let at = size - 1; sequence > 0; at--, sequence = Math.floor(sequence / 256)) {
    bytes[at] = sequence % 256;
  }
  return bytes;
}
