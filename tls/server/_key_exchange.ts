import { copy } from "../../internal/bytes.ts";
import { ignore } from "../../internal/errors.ts";
import { type Bytes, exportPublicKey } from "../_crypto.ts";
import { demand } from "../alert.ts";

export const P256 = 23;
export const X25519 = 29;

const UNCOMPRESSED_POINT = 4;

/** The server's half of one ephemeral Diffie-Hellman exchange. */
export interface KeyExchange {
  publicKey: Bytes;
  /** Gives the shared secret. */
  agree(peerKey: Uint8Array): Promise<Bytes>;
}

let groups: Promise<number[]> | undefined;

/** The groups that this runtime has, best first. Browsers gained X25519 only lately. */
export function availableGroups(): Promise<number[]> {
  return groups ??= startKeyExchange(X25519).then(() => [X25519, P256], () => [P256]);
}

export async function startKeyExchange(group: number): Promise<KeyExchange> {
  const algorithm = group === X25519 ? { name: "X25519" } : { name: "ECDH", namedCurve: "P-256" };
  const pair = await crypto.subtle.generateKey(algorithm, false, ["deriveBits"]) as CryptoKeyPair;
  const publicKey = await exportPublicKey(pair.publicKey);

  async function derive(peerKey: Bytes): Promise<Bytes> {
    const peer = await crypto.subtle.importKey("raw", peerKey, algorithm, true, []);
    const parameters = { name: algorithm.name, public: peer };
    return new Uint8Array(await crypto.subtle.deriveBits(parameters, pair.privateKey, 256));
  }

  return {
    publicKey,
    async agree(peerKey) {
      // RFC 8446 §4.2.8.2 allows one form of point. WebCrypto checks that it is on the curve.
      const isWellFormed = peerKey.length === publicKey.length &&
        (group === X25519 || peerKey[0] === UNCOMPRESSED_POINT);
      const secret = isWellFormed ? await derive(copy(peerKey)).catch(ignore) : undefined;
      // RFC 8446 §7.4.2: a point of small order gives all zeros.
      demand(secret && secret.some(Boolean), "illegal_parameter", "a bad public key");
      return secret;
    },
  };
}
