/**
 * A TLS 1.3 and 1.2 server over any byte stream, and a certificate authority that lets it answer
 * as any name. It runs on WebCrypto, and on @noble/ciphers where that lacks ChaCha20.
 * Never trust such an authority outside a guest.
 *
 * ```ts
 * import { equal, match } from "node:assert/strict";
 * import { createAuthority, loadAuthority } from "guestwire/tls";
 *
 * const authority = await createAuthority();
 * match(authority.certificate, /^-----BEGIN CERTIFICATE-----/); // for the guest to trust
 *
 * const saved = JSON.stringify(authority.save()); // secret
 * const again = await loadAuthority(JSON.parse(saved));
 * equal(again.certificate, authority.certificate);
 * // For each connection: const { readable, writable, serverName } = await again.serve(socket);
 * ```
 *
 * @module
 */

export type { Clock } from "../internal/clock.ts";
export type { ByteView } from "../internal/bytes.ts";
export { DecodeError, NetworkError, type NetworkErrorCode } from "../internal/errors.ts";
export type { ByteStream } from "../internal/streams.ts";
export { TlsError } from "./alert.ts";
export {
  type AuthorityOptions,
  type AuthorityState,
  type CertificateAuthority,
  createAuthority,
  loadAuthority,
} from "./authority/authority.ts";
export { decodeTlsHandshake, encodeTlsHandshake, type TlsHandshake } from "./handshake.ts";
export {
  type ClientHello,
  decodeClientHello,
  encodeClientHello,
  type TlsExtension,
} from "./hello.ts";
export { decodeTlsRecord, encodeTlsRecord, type TlsRecord } from "./record.ts";
export type { ServeTlsOptions, TlsStream } from "./server/options.ts";
