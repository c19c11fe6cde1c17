// AES-128-GCM on one direction's records, as each version lays it out.

import { concat } from "../../internal/bytes.ts";
import { ignore } from "../../internal/errors.ts";
import type { Bytes } from "../_crypto.ts";
import {
  APPLICATION_DATA,
  MAX_PLAINTEXT_SIZE,
  RECORD_HEADER_SIZE,
  recordHeader,
  type TlsRecord,
} from "../record.ts";
import { type TrafficKeys, trafficKeys, updatedSecret } from "./_key_schedule.ts";

const TAG_SIZE = 16;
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
export function tls13Cipher(secret: Bytes | Promise<Bytes>): Cipher {
  const ready = Promise.resolve(secret).then(trafficKeys).then(aesGcm);
  const nonceOf = (iv: Bytes, sequence: number) =>
    sequenceBytes(sequence, iv.length).map((byte, index) => byte ^ iv[index]);
  return {
    overhead: 1 + TAG_SIZE,
    maxPayloadSize: MAX_PLAINTEXT_SIZE + 256,
    async seal(sequence, type, data, record) {
      const header = recordHeader(APPLICATION_DATA, record.length - RECORD_HEADER_SIZE);
      const inner = record.subarray(RECORD_HEADER_SIZE, -TAG_SIZE);
      record.set(header);
      inner.set(data);
      inner[data.length] = type;
      const { iv, encrypt } = await ready;
      record.set(await encrypt(nonceOf(iv, sequence), header, inner), RECORD_HEADER_SIZE);
    },
    async open(sequence, record) {
      const { iv, decrypt } = await ready;
      const header = recordHeader(record.type, record.payload.length, record.version);
      const inner = await decrypt(nonceOf(iv, sequence), header, record.payload);
      if (!inner) return;
      let typeAt = inner.length - 1;
      while (typeAt > 0 && inner[typeAt] === 0) typeAt--;
      return { type: inner[typeAt], payload: inner.subarray(0, typeAt), size: inner.length - 1 };
    },
    updated: () => tls13Cipher(Promise.resolve(secret).then(updatedSecret)),
  };
}

/** RFC 5246 §6.2.3.3 and RFC 5288 §3. The part of the nonce that is sent is the sequence number. */
export function tls12Cipher(keys: TrafficKeys): Cipher {
  const ready = aesGcm(keys);
  const overhead = SEQUENCE_SIZE + TAG_SIZE;
  return {
    overhead,
    maxPayloadSize: MAX_PLAINTEXT_SIZE + 2048,
    async seal(sequence, type, data, record) {
      const counter = sequenceBytes(sequence);
      const additional = concat([counter, recordHeader(type, data.length)]);
      const sealed = record.subarray(RECORD_HEADER_SIZE + SEQUENCE_SIZE);
      record.set(recordHeader(type, data.length + overhead));
      record.set(counter, RECORD_HEADER_SIZE);
      sealed.set(data);
      const { iv, encrypt } = await ready;
      sealed.set(await encrypt(concat([iv, counter]), additional, sealed.subarray(0, -TAG_SIZE)));
    },
    async open(sequence, record) {
      const size = record.payload.length - overhead;
      if (size < 0) return;
      const { iv, decrypt } = await ready;
      const nonce = concat([iv, record.payload.subarray(0, SEQUENCE_SIZE)]);
      const header = recordHeader(record.type, size, record.version);
      const additional = concat([sequenceBytes(sequence), header]);
      const payload = await decrypt(nonce, additional, record.payload.subarray(SEQUENCE_SIZE));
      return payload && { type: record.type, payload, size };
    },
  };
}

async function aesGcm({ key: raw, iv }: TrafficKeys) {
  const name = "AES-GCM";
  const key = await crypto.subtle.importKey("raw", raw, name, false, ["encrypt", "decrypt"]);
  return {
    iv,
    async encrypt(iv: Bytes, additionalData: Bytes, data: Bytes): Promise<Bytes> {
      return new Uint8Array(await crypto.subtle.encrypt({ name, iv, additionalData }, key, data));
    },
    async decrypt(iv: Bytes, additionalData: Bytes, data: Uint8Array): Promise<Bytes | undefined> {
      const opening = crypto.subtle.decrypt({ name, iv, additionalData }, key, data as Bytes);
      const opened = await opening.catch(ignore);
      return opened ? new Uint8Array(opened) : undefined;
    },
  };
}

function sequenceBytes(sequence: number, size = SEQUENCE_SIZE): Bytes {
  const bytes = new Uint8Array(size);
  for (let at = size - 1; sequence > 0; at--, sequence = Math.floor(sequence / 256)) {
    bytes[at] = sequence % 256;
  }
  return bytes;
}
