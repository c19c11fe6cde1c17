// ECDSA with P-256 and SHA-256. WebCrypto's signature is r and s side by side; X.509's is DER.

import { concat } from "../../internal/bytes.ts";
import { type Bytes, exportPublicKey } from "../_crypto.ts";
import { areEqual } from "../_fields.ts";
import { integer, sequence, splitElements, toBase64Url } from "./_der.ts";

const ECDSA = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const NUMBER_SIZE = 32;

export interface SigningKey {
  privateKey: CryptoKey;
  /** An uncompressed point. */
  publicKey: Bytes;
}

export async function generateSigningKey(isExtractable: boolean): Promise<SigningKey> {
  const pair = await crypto.subtle.generateKey(ECDSA, isExtractable, ["sign", "verify"]);
  return { privateKey: pair.privateKey, publicKey: await exportPublicKey(pair.publicKey) };
}

/** The secret number in base64url, as `d` of RFC 7518 §6.2.2.1. */
export async function exportSecret({ privateKey }: SigningKey): Promise<string> {
  return (await crypto.subtle.exportKey("jwk", privateKey)).d!;
}

export async function importSecret(d: string, publicKey: Bytes): Promise<SigningKey> {
  const x = toBase64Url(publicKey.subarray(1, -NUMBER_SIZE));
  const y = toBase64Url(publicKey.subarray(-NUMBER_SIZE));
  const jwk = { kty: "EC", crv: "P-256", d, x, y };
  const privateKey = await crypto.subtle.importKey("jwk", jwk, ECDSA, false, ["sign"]);
  return { privateKey, publicKey };
}

export async function sign({ privateKey }: SigningKey, data: Bytes): Promise<Bytes> {
  return signatureToDer(new Uint8Array(await crypto.subtle.sign(ECDSA, privateKey, data)));
}

export async function verify(publicKey: Bytes, der: Uint8Array, data: Bytes): Promise<boolean> {
  const numbers = splitElements(splitElements(der)[0].content);
  const padding = new Uint8Array(NUMBER_SIZE);
  const raw = concat(numbers.map(({ content }) => concat([padding, content]).slice(-NUMBER_SIZE)));
  const isCanonical = areEqual(signatureToDer(raw), der);
  const key = await crypto.subtle.importKey("raw", publicKey, ECDSA, true, ["verify"]);
  return isCanonical && crypto.subtle.verify(ECDSA, key, raw, data);
}

/** RFC 3279 §2.2.3. */
function signatureToDer(raw: Uint8Array): Bytes {
  return sequence(integer(raw.subarray(0, NUMBER_SIZE)), integer(raw.subarray(NUMBER_SIZE)));
}
