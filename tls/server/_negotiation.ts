// Chooses from a client's offer, or names the alert that refuses it.

import { areEqual } from "../_fields.ts";
import { demand } from "../alert.ts";
import { TLS_1_2, TLS_1_3 } from "../record.ts";
import { P256 } from "./_key_exchange.ts";
import { type Offer, PRE_SHARED_KEY } from "./_offer.ts";

export const AES_128_GCM_SHA256 = 0x1301;
export const ECDHE_ECDSA_AES_128_GCM_SHA256 = 0xc02b;
export const ECDSA_P256_SHA256 = 0x0403;
export const UNCOMPRESSED = 0;

const SSL_3 = 0x0300;
const FALLBACK_SIGNAL = 0x5600;
/** `curl --http1.0` offers only the second. */
const PROTOCOLS = ["http/1.1", "http/1.0"];

export interface Choice {
  version: number;
  group: number;
  /** The ALPN name, if the client offered any. */
  protocol?: string;
}

/** `ownGroups` are those that this runtime has, best first. */
export function negotiate(offer: Offer, ownGroups: readonly number[]): Choice {
  const version = chooseVersion(offer);
  if (version === TLS_1_3) checkTls13(offer);
  else checkTls12(offer);

  const suite = version === TLS_1_3 ? AES_128_GCM_SHA256 : ECDHE_ECDSA_AES_128_GCM_SHA256;
  demand(offer.cipherSuites.includes(suite), "handshake_failure", "no cipher suite in common");
  // With no list, RFC 5246 §7.4.1.4.1 implies SHA-1, which RFC 9155 retires. busybox sends none.
  const takesSignature = offer.signatureSchemes?.includes(ECDSA_P256_SHA256) ?? true;
  demand(takesSignature, "handshake_failure", "no signature in common");

  // RFC 8422 §4: with no list the choice is the server's. A group with a share saves a round trip.
  const common = ownGroups.filter((group) => (offer.groups ?? [P256]).includes(group));
  const group = common.find((group) => shareFor(offer, group)) ?? common[0];
  demand(group, "handshake_failure", "no group in common");

  const protocol = PROTOCOLS.find((name) => offer.protocols?.includes(name));
  demand(protocol || !offer.protocols, "no_application_protocol", "no protocol in common");
  return { version, group, protocol };
}

export function shareFor(offer: Offer, group: number): Uint8Array | undefined {
  return offer.keyShares?.find((share) => share.group === group)?.publicKey;
}

/** RFC 8446 §4.1.2: the second hello brings the share that was asked for, and no other news. */
export function checkRetry(first: Offer, second: Offer, choice: Choice): void {
  const { version, protocol } = negotiate(second, [choice.group]);
  const isSame = version === choice.version && protocol === choice.protocol &&
    second.subject?.name === first.subject?.name &&
    areEqual(second.random, first.random) && areEqual(second.sessionId, first.sessionId);
  demand(isSame && !second.hasEarlyData, "illegal_parameter", "the second hello differs");
  const hasOneShare = second.keyShares?.length === 1 && shareFor(second, choice.group);
  demand(hasOneShare, "illegal_parameter", "the wrong key share");
}

/** RFC 8446 §4.2.1: the list, if there is one, overrules the hello's own version. */
function chooseVersion(offer: Offer): number {
  const offered = offer.versions ?? [Math.min(offer.version, TLS_1_2)];
  const version = [TLS_1_3, TLS_1_2].find((own) => offered.includes(own));
  // RFC 7507 §3: a client that fell back from TLS 1.3 was pushed to by someone in between.
  const fellBack = version !== TLS_1_3 && offer.cipherSuites.includes(FALLBACK_SIGNAL);
  demand(!version || !fellBack, "inappropriate_fallback", "TLS 1.3 is available");
  demand(version && offer.version > SSL_3, "protocol_version", "no version in common");
  return version;
}

function checkTls13(offer: Offer): void {
  const { compressionMethods, groups, keyShares, extensions } = offer;
  const isUncompressed = areEqual(compressionMethods, Uint8Array.of(UNCOMPRESSED));
  demand(isUncompressed, "illegal_parameter", "compression");
  // RFC 8446 §4.2.9 and §4.2.11. A key from an earlier session is never taken up.
  const keyAt = extensions.findIndex(({ type }) => type === PRE_SHARED_KEY);
  if (keyAt >= 0) {
    demand(keyAt === extensions.length - 1, "illegal_parameter", "pre_shared_key is not last");
    demand(offer.pskModes, "missing_extension", "pre_shared_key has no modes");
  }
  // RFC 8446 §9.2 and §4.2.8.
  const isComplete = groups && keyShares && offer.signatureSchemes;
  demand(isComplete, "missing_extension", "no groups, key shares or signatures");
  const unshared = new Set(groups);
  const areListed = keyShares.every(({ group }) => unshared.delete(group));
  demand(areListed, "illegal_parameter", "a repeated or unlisted key share");
}

function checkTls12(offer: Offer): void {
  demand(offer.compressionMethods.includes(UNCOMPRESSED), "illegal_parameter", "compression");
  // RFC 8422 §5.1.2 and RFC 5746 §3.6.
  const takesPoints = offer.pointFormats?.includes(UNCOMPRESSED) ?? true;
  demand(takesPoints, "illegal_parameter", "compressed points");
  demand(!offer.renegotiatedConnection?.length, "handshake_failure", "a renegotiation");
}
