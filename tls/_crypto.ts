// The primitives that both the server and the authority take from WebCrypto.

/** Bytes as WebCrypto takes them: not in shared memory. */
export type Bytes = Uint8Array<ArrayBuffer>;

/** Browsers hide `crypto.subtle` from a page that is not a secure context. */
export function checkWebCrypto(): void {
  if (globalThis.crypto?.subtle) return;
  throw new Error("TLS needs crypto.subtle, so the page must be secure: use https or localhost");
}

export function randomBytes(length: number): Bytes {
  return crypto.getRandomValues(new Uint8Array(length));
}

export async function sha256(data: Bytes): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", data));
}

export async function hmac(secret: Bytes, data: Bytes): Promise<Bytes> {
  const algorithm = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("raw", secret, algorithm, false, ["sign"]);
  return new Uint8Array(await crypto.subtle.sign("HMAC", key, data));
}

/** A public key as TLS and X.509 carry it: for P-256, an uncompressed point. */
export async function exportPublicKey(key: CryptoKey): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.exportKey("raw", key));
}
