// Java keeps its roots in a keystore called `cacerts`. Every version reads one in the JKS format:
// a header, a count, the entries, and a SHA-1 digest that is keyed by a password.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { asView, concat } from "../../internal/bytes.ts";

/** The magic number, and version 2. */
const JKS_HEADER = Buffer.from("feedfeed00000002", "hex");
const ENTRIES_OFFSET = 12, DIGEST_LENGTH = 20, TRUSTED_CERTIFICATE = 2;
/** The password of every `cacerts`, in big-endian UTF-16, and the format's fixed salt. */
const DIGEST_KEY = concat([
  Buffer.from("changeit", "utf16le").swap16(),
  Buffer.from("Mighty Aphrodite"),
]);
/** The object identifier that precedes each certificate in PKCS #12 (RFC 7292 §4.2.3). */
const X509_CERTIFICATE = Buffer.from("060a2a864886f70d01091601", "hex");
const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g;

/** A JKS keystore with all that `keystore` has and the certificates in `pem`, if it can be read. */
export function extendKeystore(
  keystore: Uint8Array | undefined,
  pem: string,
): Uint8Array | undefined {
  const old = keystore && readEntries(Buffer.from(keystore));
  if (!old) return;
  const added = [...pem.matchAll(PEM_CERTIFICATE)]
    .map(([, base64]) => encodeEntry(Buffer.from(base64, "base64")));
  const body = concat([JKS_HEADER, uint32(old.count + added.length), old.entries, ...added]);
  return concat([body, createHash("sha1").update(DIGEST_KEY).update(body).digest()]);
}

function readEntries(keystore: Buffer): { count: number; entries: Uint8Array } | undefined {
  if (keystore.indexOf(JKS_HEADER) === 0 && keystore.length >= ENTRIES_OFFSET + DIGEST_LENGTH) {
    const entries = keystore.subarray(ENTRIES_OFFSET, -DIGEST_LENGTH);
    return { count: keystore.readUint32BE(JKS_HEADER.length), entries };
  }
  const entries = certificatesInPkcs12(keystore).map(encodeEntry);
  return entries.length > 0 ? { count: entries.length, entries: concat(entries) } : undefined;
}

/** From Java 18 on, `cacerts` is PKCS #12 with no password, so its certificates are in the clear. */
function certificatesInPkcs12(keystore: Buffer): Uint8Array[] {
  const certificates = [];
  for (let at = 0; (at = keystore.indexOf(X509_CERTIFICATE, at)) >= 0;) {
    const tagged = derContents(keystore.subarray(at += X509_CERTIFICATE.length));
    certificates.push(derContents(tagged));
  }
  return certificates;
}

/** The contents of the value that `der` starts with (X.690 §8.1.3). */
function derContents(der: Uint8Array): Uint8Array {
  if (der[1] < 0x80) return der.subarray(2, 2 + der[1]);
  const start = 2 + der[1] - 0x80;
  const length = der.subarray(2, start).reduce((total, byte) => total * 256 + byte, 0);
  return der.subarray(start, start + length);
}

function encodeEntry(certificate: Uint8Array): Uint8Array {
  const alias = createHash("sha256").update(certificate).digest("hex");
  const creationTime = new Uint8Array(8);
  const head = [uint32(TRUSTED_CERTIFICATE), shortText(alias), creationTime, shortText("X.509")];
  return concat([...head, uint32(certificate.length), certificate]);
}

function shortText(ascii: string): Uint8Array {
  return Uint8Array.of(0, ascii.length, ...Buffer.from(ascii));
}

function uint32(value: number): Uint8Array {
  const bytes = new Uint8Array(4);
  asView(bytes).setUint32(0, value);
  return bytes;
}
