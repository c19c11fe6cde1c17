import { checkOptions } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { type Bytes, checkWebCrypto } from "../_crypto.ts";
import type { Subject } from "../_subject.ts";
import type { ServeTlsOptions, TlsStream } from "../server/options.ts";
import { type Identity, serveTls } from "../server/serve.ts";
import {
  authorityCertificate,
  createIssuer,
  type Issuer,
  MAX_COMMON_NAME_LENGTH,
  readIssuer,
  serverCertificate,
} from "./_certificates.ts";
import { fromPem, toPem } from "./_der.ts";
import { exportSecret, generateSigningKey, sign } from "./_signing.ts";

/** Answers TLS as any name or address, to clients that trust its certificate. */
export interface CertificateAuthority {
  /** The certificate to install in a guest, in PEM. It holds no secret. */
  readonly certificate: string;
  /** Gives what `loadAuthority` needs. It holds the private key, and never changes. */
  save(): AuthorityState;
  /**
   * Answers the TLS client on `stream`, and gives the plain side once the handshake is done. If
   * that fails, it rejects with a `TlsError` or a `NetworkError`, and ends `stream` by itself.
   */
  serve(stream: ByteStream, options?: ServeTlsOptions): Promise<TlsStream>;
}

/** A saved authority, as plain JSON. Whoever has it can pass for any site to its guests. */
export interface AuthorityState {
  /** The version of this format. */
  version: 1;
  /** The authority's certificate, in PEM. */
  certificate: string;
  /** The secret number of its P-256 key, in base64url. */
  privateKey: string;
}

/** Options of `createAuthority`. */
export interface AuthorityOptions {
  /** The common name that a guest shows as the issuer, of up to 64 characters. */
  name?: string;
}

const MAX_CACHED_CERTIFICATES = 256;
/** 32 bytes in base64url, whose last character has two bits to spare. */
const SECRET = /^[\w-]{42}[AEIMQUYcgkosw048]$/;

/** Makes an authority with a new key. */
export async function createAuthority(
  options: AuthorityOptions = {},
): Promise<CertificateAuthority> {
  const { name = "guestwire authority for guests only" } = checkOptions(options, { name: "any" });
  if (typeof name !== "string" || !name || name.length > MAX_COMMON_NAME_LENGTH) {
    throw new TypeError(`name must be a string of 1 to ${MAX_COMMON_NAME_LENGTH} characters`);
  }
  checkWebCrypto();
  const key = await generateSigningKey(true);
  const issuer = await createIssuer(key, name);
  const certificate = toPem(await authorityCertificate(issuer));
  return openAuthority(issuer, { version: 1, certificate, privateKey: await exportSecret(key) });
}

/** Opens what `save` gave. Rejects with a `TypeError`, which quotes nothing, if it is damaged. */
export async function loadAuthority(state: AuthorityState): Promise<CertificateAuthority> {
  checkWebCrypto();
  const { version, certificate, privateKey } = state ?? {};
  if (version !== 1) throw new TypeError("Cannot load the authority: its version is not 1");
  // Editors and git change line ends, and some drop the last one.
  const pem = `${certificate}`.trim().replace(/\r\n?/g, "\n") + "\n";
  const issuer = await checkedIssuer(pem, privateKey).catch(ignore);
  if (!issuer) throw new TypeError("Cannot load the authority: its certificate or key is damaged");
  return openAuthority(issuer, { version, certificate: pem, privateKey });
}

async function checkedIssuer(pem: string, secret: string): Promise<Issuer | undefined> {
  const certificate = fromPem(pem);
  const isWellFormed = toPem(certificate) === pem && secret.match(SECRET);
  return isWellFormed ? await readIssuer(certificate, secret) : undefined;
}

/** The secrets stay in this closure, where no logger or inspector looks. */
async function openAuthority(issuer: Issuer, state: AuthorityState): Promise<CertificateAuthority> {
  // All servers' certificates share one key, which is not the authority's and is never saved.
  const serverKey = await generateSigningKey(false);
  const cache = new LruTable<string, Bytes>({ capacity: MAX_CACHED_CERTIFICATES });

  async function identify(subject: Subject): Promise<Identity> {
    const certificate = cache.get(subject.name) ??
      await serverCertificate(issuer, subject, serverKey.publicKey);
    cache.put(subject.name, certificate);
    return { certificate, sign: (data) => sign(serverKey, data) };
  }

  return {
    certificate: state.certificate,
    save: () => ({ ...state }),
    serve: (stream, options) => serveTls(stream, identify, options),
  };
}
