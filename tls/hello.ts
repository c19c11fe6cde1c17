import { asBytes, type ByteView, concat } from "../internal/bytes.ts";
import { checkBytes, checkList, checkRange } from "../internal/checks.ts";
import { type FieldReader, readWhole, uint, vector } from "./_fields.ts";

/** One extension of a hello (RFC 8446 §4.2). */
export interface TlsExtension {
  /** Its number, such as 0 for the server's name. */
  type: number;
  /** What follows its length. */
  data: Uint8Array;
}

/** The body of the message that opens a handshake (RFC 8446 §4.1.2). */
export interface ClientHello {
  /** The highest version up to TLS 1.2 that the client has. Later ones are in an extension. */
  version: number;
  /** 32 random bytes. */
  random: Uint8Array;
  /** Up to 32 bytes that name a session to resume. */
  sessionId: Uint8Array;
  /** The suites on offer, best first. */
  cipherSuites: number[];
  /** A byte for each method on offer, where 0 is none. */
  compressionMethods: Uint8Array;
  /** The extensions, in the order sent. */
  extensions: TlsExtension[];
}

export const RANDOM_SIZE = 32;
const MAX_SESSION_ID_SIZE = 32;

/** Reads the body of a ClientHello, as views. Throws a `DecodeError` if it is malformed. */
export function decodeClientHello(body: ByteView): ClientHello {
  return readWhole(asBytes(body), "ClientHello", (from) => ({
    version: from.uint(2, "version"),
    random: from.bytes(RANDOM_SIZE, "random"),
    sessionId: from.vector(1, "session ID", 0, MAX_SESSION_ID_SIZE),
    cipherSuites: from.codes(2, "cipher suites"),
    compressionMethods: from.vector(1, "compression methods"),
    // RFC 5246 §7.4.1.2: before TLS 1.3, a hello may end here.
    extensions: from.isDone ? [] : from.list(2, "extensions", readExtension, 0),
  }));
}

/** Writes the body of a ClientHello. */
export function encodeClientHello(hello: ClientHello): Uint8Array<ArrayBuffer> {
  const { random, sessionId, cipherSuites, compressionMethods } = hello;
  checkSize("random", random, RANDOM_SIZE, RANDOM_SIZE);
  checkSize("sessionId", sessionId, 0, MAX_SESSION_ID_SIZE);
  checkSize("compressionMethods", compressionMethods, 1, 255);
  checkRange("cipherSuites length", checkList(cipherSuites, "cipherSuites").length, 1, 0x7fff);
  return concat([
    uint(2, hello.version, "version"),
    random,
    vector(1, sessionId),
    vector(2, concat(cipherSuites.map((suite) => uint(2, suite, "cipherSuites")))),
    vector(1, compressionMethods),
    encodeExtensions(checkList(hello.extensions, "extensions")),
  ]);
}

export function encodeExtensions(extensions: readonly TlsExtension[]): Uint8Array<ArrayBuffer> {
  const fields = extensions.flatMap(({ type, data }) => [
    uint(2, type, "An extension's type"),
    vector(2, data, "An extension's data"),
  ]);
  return vector(2, concat(fields), "extensions");
}

function readExtension(from: FieldReader): TlsExtension {
  return { type: from.uint(2, "extension"), data: from.vector(2, "extension", 0) };
}

function checkSize(field: string, bytes: Uint8Array, min: number, max: number): void {
  checkBytes(bytes, field);
  checkRange(`${field} length`, bytes.length, min, max);
}
