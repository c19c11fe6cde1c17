// The two kinds of X.509 certificate (RFC 5280) that an authority writes: its own, and a server's.

import { copy, EMPTY } from "../../internal/bytes.ts";
import { type Bytes, randomBytes, sha256 } from "../_crypto.ts";
import { areEqual, uint, utf8 } from "../_fields.ts";
import type { Subject } from "../_subject.ts";
import * as der from "./_der.ts";
import { importSecret, sign, type SigningKey, verify } from "./_signing.ts";

const OBJECT_IDS = {
  commonName: "2.5.4.3",
  organization: "2.5.4.10",
  subjectKeyId: "2.5.29.14",
  keyUsage: "2.5.29.15",
  subjectAltName: "2.5.29.17",
  basicConstraints: "2.5.29.19",
  authorityKeyId: "2.5.29.35",
  extendedKeyUsage: "2.5.29.37",
  serverAuth: "1.3.6.1.5.5.7.3.1",
  ecPublicKey: "1.2.840.10045.2.1",
  p256: "1.2.840.10045.3.1.7",
  ecdsaWithSha256: "1.2.840.10045.4.3.2",
};

export const MAX_COMMON_NAME_LENGTH = 64;
const VERSION_3 = 2;
const DNS_NAME = der.IMPLICIT + 2;
const IP_ADDRESS = der.IMPLICIT + 7;
const POINT_SIZE = 65;

/** An authority, as far as signing goes. */
export interface Issuer {
  key: SigningKey;
  /** Its distinguished name, in DER. */
  name: Bytes;
  keyId: Bytes;
}

/** The name holds part of the key's ID, so that a guest can trust several authorities at once. */
export async function createIssuer(key: SigningKey, commonName: string): Promise<Issuer> {
  const keyId = await keyIdOf(key.publicKey);
  const mark = der.toBase64Url(keyId.subarray(0, 6));
  return { key, keyId, name: distinguishedName(`guestwire ${mark}`, commonName) };
}

export function authorityCertificate(issuer: Issuer): Promise<Bytes> {
  return issue(issuer, issuer.name, issuer.key.publicKey, authorityExtensions(issuer.keyId));
}

export async function serverCertificate(
  issuer: Issuer,
  { name, address }: Subject,
  publicKey: Bytes,
): Promise<Bytes> {
  const digitalSignature = der.bitString(uint(1, 0x80), 7);
  const altName = address ? der.element(IP_ADDRESS, address) : der.element(DNS_NAME, utf8(name));
  const extensions = der.sequence(
    extension("basicConstraints", der.sequence(), { isCritical: true }),
    extension("keyUsage", digitalSignature, { isCritical: true }),
    extension("extendedKeyUsage", der.sequence(idOf("serverAuth"))),
    extension("subjectAltName", der.sequence(altName)),
    extension("subjectKeyId", der.element(der.OCTET_STRING, await keyIdOf(publicKey))),
    extension("authorityKeyId", der.sequence(der.element(der.IMPLICIT, issuer.keyId))),
  );
  // Only old clients read the common name.
  const commonName = name.length <= MAX_COMMON_NAME_LENGTH ? name : undefined;
  return issue(issuer, distinguishedName("guestwire", commonName), publicKey, extensions);
}

/** Gives `undefined`, or throws, unless `certificate` is an authority's, whole, and `secret`'s. */
export async function readIssuer(certificate: Bytes, secret: string): Promise<Issuer | undefined> {
  const [body, , signatureBits] = der.splitElements(der.splitElements(certificate)[0].content);
  const [, , , , , name, keyInfo, extensions] = der.splitElements(body.content);
  const publicKey = copy(keyInfo.content.subarray(-POINT_SIZE));
  const signed = der.sequence(body.content);
  const signature = signatureBits.content.subarray(1);
  const key = await importSecret(secret, publicKey);
  const keyId = await keyIdOf(publicKey);
  const isSound = areEqual(certificate, withSignature(signed, signature)) &&
    areEqual(extensions.content, authorityExtensions(keyId)) &&
    await verify(publicKey, signature, signed) &&
    // Not every runtime checks on import that the two halves of a key belong together.
    await verify(publicKey, await sign(key, signed), signed);
  return isSound ? { key, keyId, name: der.sequence(name.content) } : undefined;
}

/** Strict clients want all three. There are no name constraints, which mbedTLS 2 cannot parse. */
function authorityExtensions(keyId: Bytes): Bytes {
  const withNoAuthorityBelow = der.sequence(derTrue(), der.integer(uint(1, 0)));
  const signsCertificatesAndLists = der.bitString(uint(1, 0x06), 1);
  return der.sequence(
    extension("basicConstraints", withNoAuthorityBelow, { isCritical: true }),
    extension("keyUsage", signsCertificatesAndLists, { isCritical: true }),
    extension("subjectKeyId", der.element(der.OCTET_STRING, keyId)),
  );
}

async function issue(
  issuer: Issuer,
  subject: Bytes,
  publicKey: Bytes,
  extensions: Bytes,
): Promise<Bytes> {
  // A guest's clock may say anything. The end is §4.1.2.5's "no well-defined expiration date".
  const validity = der.sequence(
    der.element(der.UTC_TIME, utf8("700101000000Z")),
    der.element(der.GENERALIZED_TIME, utf8("99991231235959Z")),
  );
  const body = der.sequence(
    der.element(der.EXPLICIT, der.integer(uint(1, VERSION_3))),
    der.integer(randomBytes(16)),
    der.sequence(idOf("ecdsaWithSha256")),
    issuer.name,
    validity,
    subject,
    der.sequence(der.sequence(idOf("ecPublicKey"), idOf("p256")), der.bitString(publicKey)),
    der.element(der.EXPLICIT + 3, extensions),
  );
  return withSignature(body, await sign(issuer.key, body));
}

function withSignature(body: Bytes, signature: Uint8Array): Bytes {
  return der.sequence(body, der.sequence(idOf("ecdsaWithSha256")), der.bitString(signature));
}

function distinguishedName(organization: string, commonName?: string): Bytes {
  const attribute = (type: keyof typeof OBJECT_IDS, text: string) =>
    der.element(der.SET, der.sequence(idOf(type), der.element(der.UTF8_STRING, utf8(text))));
  return der.sequence(
    attribute("organization", organization),
    commonName ? attribute("commonName", commonName) : EMPTY,
  );
}

function extension(
  type: keyof typeof OBJECT_IDS,
  value: Bytes,
  { isCritical = false } = {},
): Bytes {
  const critical = isCritical ? derTrue() : EMPTY;
  return der.sequence(idOf(type), critical, der.element(der.OCTET_STRING, value));
}

function idOf(name: keyof typeof OBJECT_IDS): Bytes {
  return der.objectId(OBJECT_IDS[name]);
}

function derTrue(): Bytes {
  return der.element(der.BOOLEAN, uint(1, 0xff));
}

/** RFC 7093 §2, the first method. */
async function keyIdOf(publicKey: Bytes): Promise<Bytes> {
  return (await sha256(publicKey)).subarray(0, 20);
}
