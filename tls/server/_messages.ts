// The handshake messages that a server sends.

import { concat, EMPTY } from "../../internal/bytes.ts";
import type { Bytes } from "../_crypto.ts";
import { uint, utf8, vector } from "../_fields.ts";
import { CERTIFICATE, SERVER_HELLO, type TlsHandshake } from "../handshake.ts";
import { encodeExtensions, type TlsExtension } from "../hello.ts";
import { TLS_1_2 } from "../record.ts";
import { type Choice, ECDSA_P256_SHA256, UNCOMPRESSED } from "./_negotiation.ts";
import { ALPN, type Offer, SERVER_NAME } from "./_offer.ts";

const NAMED_CURVE = 3;

export interface ServerHello {
  random: Uint8Array;
  sessionId: Uint8Array;
  cipherSuite: number;
  extensions: TlsExtension[];
}

/** RFC 8446 §4.1.3 and RFC 5246 §7.4.1.3. */
export function serverHello(hello: ServerHello): TlsHandshake {
  const body = concat([
    uint(2, TLS_1_2),
    hello.random,
    vector(1, hello.sessionId),
    uint(2, hello.cipherSuite),
    uint(1, UNCOMPRESSED),
    hello.extensions.length > 0 ? encodeExtensions(hello.extensions) : EMPTY,
  ]);
  return { type: SERVER_HELLO, body };
}

/** The answers that both versions give: RFC 6066 §3 and RFC 7301 §3.1. */
export function applicationExtensions(offer: Offer, { protocol }: Choice): TlsExtension[] {
  const extensions: TlsExtension[] = [];
  if (offer.subject) extensions.push({ type: SERVER_NAME, data: EMPTY });
  if (protocol) extensions.push({ type: ALPN, data: vector(2, vector(1, utf8(protocol))) });
  return extensions;
}

/** RFC 8446 §4.4.2: no request context, and one certificate with no extensions. */
export function certificate13(der: Uint8Array): TlsHandshake {
  const entry = concat([vector(3, der), encodeExtensions([])]);
  return { type: CERTIFICATE, body: concat([vector(1, EMPTY), vector(3, entry)]) };
}

/** RFC 5246 §7.4.2. */
export function certificate12(der: Uint8Array): TlsHandshake {
  return { type: CERTIFICATE, body: vector(3, vector(3, der)) };
}

/** RFC 8422 §5.4. */
export function ecdhParameters(group: number, publicKey: Uint8Array): Bytes {
  return concat([uint(1, NAMED_CURVE), uint(2, group), vector(1, publicKey)]);
}

/** RFC 8446 §4.4.3 and RFC 5246 §4.7. */
export function digitallySigned(signature: Uint8Array): Bytes {
  return concat([uint(2, ECDSA_P256_SHA256), vector(2, signature)]);
}
