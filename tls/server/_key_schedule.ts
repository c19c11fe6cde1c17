// How secrets become keys, with SHA-256: HKDF in TLS 1.3, and the PRF in TLS 1.2.

import { concat, EMPTY } from "../../internal/bytes.ts";
import { type Bytes, hmac, sha256 } from "../_crypto.ts";
import { uint, utf8, vector } from "../_fields.ts";
import { NONCE_SIZE } from "./_aead.ts";
import type { Suite } from "./_suites.ts";

const HASH_SIZE = 32;

/** What protects one direction. In TLS 1.2, `iv` lacks the part of a nonce that records carry. */
export interface TrafficKeys {
  key: Bytes;
  iv: Bytes;
}

export interface BothWays<T> {
  client: T;
  server: T;
}

/** RFC 8446 §7.1. Nothing here is longer than a hash, so HKDF-Expand takes one round. */
async function expandLabel(
  secret: Bytes,
  label: string,
  context = EMPTY,
  length = HASH_SIZE,
): Promise<Bytes> {
  const info = [uint(2, length), vector(1, utf8(`tls13 ${label}`)), vector(1, context)];
  const block = await hmac(secret, concat([...info, uint(1, 1)]));
  return block.subarray(0, length);
}

/** One step down the schedule of RFC 8446 §7.1. */
async function nextStage(secret: Bytes, input: Bytes): Promise<Bytes> {
  return hmac(await expandLabel(secret, "derived", await sha256(EMPTY)), input);
}

export async function handshakeSecret(sharedSecret: Bytes): Promise<Bytes> {
  const zeros = new Uint8Array(HASH_SIZE);
  return nextStage(await hmac(zeros, zeros), sharedSecret);
}

export function masterSecret(handshakeSecret: Bytes): Promise<Bytes> {
  return nextStage(handshakeSecret, new Uint8Array(HASH_SIZE));
}

/** The secrets of the handshake (`"hs"`) or of application data (`"ap"`). */
export async function trafficSecrets(
  secret: Bytes,
  stage: "hs" | "ap",
  transcriptHash: Bytes,
): Promise<BothWays<Bytes>> {
  return {
    client: await expandLabel(secret, `c ${stage} traffic`, transcriptHash),
    server: await expandLabel(secret, `s ${stage} traffic`, transcriptHash),
  };
}

/** RFC 8446 §7.2. */
export function updatedSecret(trafficSecret: Bytes): Promise<Bytes> {
  return expandLabel(trafficSecret, "traffic upd");
}

/** RFC 8446 §7.3. */
export async function trafficKeys(trafficSecret: Bytes, keySize: number): Promise<TrafficKeys> {
  return {
    key: await expandLabel(trafficSecret, "key", EMPTY, keySize),
    iv: await expandLabel(trafficSecret, "iv", EMPTY, NONCE_SIZE),
  };
}

/** RFC 8446 §4.4.4. */
export async function finishedData(trafficSecret: Bytes, transcriptHash: Bytes): Promise<Bytes> {
  return hmac(await expandLabel(trafficSecret, "finished"), transcriptHash);
}

/** RFC 5246 §5. */
export async function prf(
  secret: Bytes,
  label: string,
  seed: Bytes,
  length: number,
): Promise<Bytes> {
  const labelled = concat([utf8(label), seed]);
  let chain = labelled;
  let output = EMPTY;
  while (output.length < length) {
    chain = await hmac(secret, chain);
    output = concat([output, await hmac(secret, concat([chain, labelled]))]);
  }
  return output.subarray(0, length);
}

/** RFC 5246 §6.3: both keys, and then both IVs. */
export async function keyBlock(
  { keySize, explicitNonceSize }: Suite,
  master: Bytes,
  random: BothWays<Uint8Array>,
): Promise<BothWays<TrafficKeys>> {
  const ivSize = NONCE_SIZE - explicitNonceSize;
  const seed = concat([random.server, random.client]);
  const block = await prf(master, "key expansion", seed, 2 * (keySize + ivSize));
  const [keys, ivs] = [block.subarray(0, 2 * keySize), block.subarray(2 * keySize)];
  return {
    client: { key: keys.subarray(0, keySize), iv: ivs.subarray(0, ivSize) },
    server: { key: keys.subarray(keySize), iv: ivs.subarray(ivSize) },
  };
}
