// What a ClientHello offers, with the extensions that this server knows read out.

import { type FieldReader, readWhole } from "../_fields.ts";
import { parseSubject, type Subject } from "../_subject.ts";
import { demand } from "../alert.ts";
import { type ClientHello, decodeClientHello } from "../hello.ts";

export const SERVER_NAME = 0;
export const SUPPORTED_GROUPS = 10;
export const POINT_FORMATS = 11;
export const SIGNATURE_ALGORITHMS = 13;
export const ALPN = 16;
export const EXTENDED_MASTER_SECRET = 23;
export const PRE_SHARED_KEY = 41;
export const EARLY_DATA = 42;
export const SUPPORTED_VERSIONS = 43;
export const PSK_MODES = 45;
export const KEY_SHARE = 51;
export const RENEGOTIATION_INFO = 0xff01;

const HOST_NAME = 0;

export interface KeyShare {
  group: number;
  publicKey: Uint8Array;
}

/** A member is `undefined` where the client left its extension out. */
export interface Offer extends ClientHello {
  subject?: Subject;
  versions?: number[];
  groups?: number[];
  keyShares?: KeyShare[];
  signatureSchemes?: number[];
  protocols?: string[];
  pointFormats?: Uint8Array;
  pskModes?: Uint8Array;
  renegotiatedConnection?: Uint8Array;
  hasExtendedMasterSecret?: boolean;
  hasEarlyData?: boolean;
}

export function decodeOffer(body: Uint8Array): Offer {
  const hello = decodeClientHello(body);
  const byType = new Map(hello.extensions.map(({ type, data }) => [type, data]));
  demand(byType.size === hello.extensions.length, "illegal_parameter", "a repeated extension");

  function read<T>(type: number, readData: (from: FieldReader, field: string) => T): T | undefined {
    const data = byType.get(type);
    const field = `extension ${type}`;
    return data && readWhole(data, field, (from) => readData(from, field));
  }

  return {
    ...hello,
    subject: read(SERVER_NAME, readServerName),
    versions: read(SUPPORTED_VERSIONS, (from, field) => from.codes(1, field)),
    groups: read(SUPPORTED_GROUPS, (from, field) => from.codes(2, field)),
    keyShares: read(KEY_SHARE, (from, field) => from.list(2, field, readKeyShare, 0)),
    signatureSchemes: read(SIGNATURE_ALGORITHMS, (from, field) => from.codes(2, field)),
    protocols: read(ALPN, (from, field) => from.list(2, field, readProtocol)),
    pointFormats: read(POINT_FORMATS, (from, field) => from.vector(1, field)),
    pskModes: read(PSK_MODES, (from, field) => from.vector(1, field)),
    renegotiatedConnection: read(RENEGOTIATION_INFO, (from, field) => from.vector(1, field, 0)),
    hasExtendedMasterSecret: read(EXTENDED_MASTER_SECRET, () => true),
    hasEarlyData: read(EARLY_DATA, () => true),
  };
}

/** RFC 6066 §3 forbids an address here, but busybox sends one. */
function readServerName(from: FieldReader, field: string): Subject | undefined {
  const names = from.list(2, field, (entry) => ({
    type: entry.uint(1, field),
    text: textOf(entry.vector(2, field)),
  }));
  const [hostName, another] = names.filter(({ type }) => type === HOST_NAME);
  if (!hostName) return;
  const subject = parseSubject(hostName.text);
  demand(subject && !another, "illegal_parameter", "a bad server name");
  return subject;
}

function readKeyShare(from: FieldReader): KeyShare {
  return { group: from.uint(2, "key share"), publicKey: from.vector(2, "key share") };
}

function readProtocol(from: FieldReader): string {
  return textOf(from.vector(1, "protocol name"));
}

function textOf(bytes: Uint8Array): string {
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
}
