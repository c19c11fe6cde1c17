// The two authenticated ciphers (RFC 5116) that protect records, and where each comes from.

import type { Bytes } from "../_crypto.ts";

export const TAG_SIZE = 16;
export const NONCE_SIZE = 12;

/** A cipher with its key. */
export interface AeadKey {
  /** Gives the ciphertext, followed by its tag. */
  encrypt(nonce: Bytes, additionalData: Bytes, data: Bytes): Promise<Bytes>;
  /** Rejects if `data` is not authentic. */
  decrypt(nonce: Bytes, additionalData: Bytes, data: Bytes): Promise<Bytes>;
}

export type ImportKey = (key: Bytes) => Promise<AeadKey>;

export const importAesGcm: ImportKey = (key) => importToWebCrypto("AES-GCM", "raw", key);

/** ChaCha20-Poly1305 (RFC 8439) from WebCrypto, or `undefined` where that lacks it. */
export function webCryptoChaCha(): Promise<ImportKey | undefined> {
  const importKey: ImportKey = (key) => importToWebCrypto("ChaCha20-Poly1305", "raw-secret", key);
  return importKey(new Uint8Array(32)).then(() => importKey, () => undefined);
}

/**
 * ChaCha20-Poly1305 from @noble/ciphers, or `undefined` where the package is not installed, as in
 * a bare clone. Bundlers and Deno let an import be missing only if it is dynamic and inside `try`.
 */
export async function nobleChaCha(): Promise<ImportKey | undefined> {
  try {
    const { chacha20poly1305 } = await import("@noble/ciphers/chacha.js");
    return (key) => {
      const run = (operation: keyof AeadKey): AeadKey["encrypt"] => (nonce, additionalData, data) =>
        new Promise((resolve) =>
          resolve(chacha20poly1305(key, nonce, additionalData)[operation](data) as Bytes)
        );
      return Promise.resolve({ encrypt: run("encrypt"), decrypt: run("decrypt") });
    };
  } catch {
    return undefined;
  }
}

async function importToWebCrypto(name: string, format: string, raw: Bytes): Promise<AeadKey> {
  const usages: KeyUsage[] = ["encrypt", "decrypt"];
  const key = await crypto.subtle.importKey(format as "raw", raw, name, false, usages);
  const run = (operation: keyof AeadKey): AeadKey["encrypt"] => async (iv, additionalData, data) =>
    new Uint8Array(await crypto.subtle[operation]({ name, iv, additionalData }, key, data));
  return { encrypt: run("encrypt"), decrypt: run("decrypt") };
}
