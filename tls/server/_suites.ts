import { importAesGcm, type ImportKey, nobleChaCha, webCryptoChaCha } from "./_aead.ts";

/** A cipher with SHA-256, and in TLS 1.2 with ECDHE and ECDSA. */
export interface Suite {
  /** The suite's number in each version. */
  tls13Id: number;
  tls12Id: number;
  keySize: number;
  /** How many bytes of its nonce a TLS 1.2 record carries. */
  explicitNonceSize: number;
  importKey: ImportKey;
}

/** RFC 8446 §B.4, RFC 5289 §3.2 and RFC 5288 §3. */
export const AES_128_GCM: Suite = {
  tls13Id: 0x1301,
  tls12Id: 0xc02b,
  keySize: 16,
  explicitNonceSize: 8,
  importKey: importAesGcm,
};

let suites: Promise<Suite[]> | undefined;

/** The suites that this runtime has. */
export function availableSuites(): Promise<Suite[]> {
  return suites ??= findSuites();
}

async function findSuites(): Promise<Suite[]> {
  const importKey = await webCryptoChaCha() ?? await nobleChaCha();
  if (!importKey) return [AES_128_GCM];
  // RFC 7905 §2. An emulated CPU has no AES instructions, and runs this five times as fast.
  const chaCha = { tls13Id: 0x1303, tls12Id: 0xcca9, keySize: 32, explicitNonceSize: 0, importKey };
  return [AES_128_GCM, chaCha];
}
