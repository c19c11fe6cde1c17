// Chooses from a client's offer, or names the alert that refuses it.

import { areEqual } from "../_fields.ts";
import { demand } from "../alert.ts";
import { TLS_1_2, TLS_1_3 } from "../record.ts";
import { P256 } from "./_key_exchange.ts";
import { type Offer, PRE_SHARED_KEY } from "./_offer.ts";
import { AES_128_GCM, type Suite } from "./_suites.ts";

export const ECDSA_P256_SHA256 = 0x0403;
export const UNCOMPRESSED = 0;

const SSL_3 = 0x0300;
const FALLBACK_SIGNAL = 0x5600;
/** `curl --http1.0` offers only the second. */
const PROTOCOLS = ["http/1.1", "http/1.0"];
const NO_SUITE = "the client offers no cipher suite that the server has, such as AES-128-GCM " +
  "with ECDHE and ECDSA";

export interface Choice {
  version: number;
  suite: Suite;
  group: number;
  /** The ALPN name, if the client offered any. */
  protocol?: string;
}

/** `ownGroups` and `ownSuites` are those that this runtime has, with the best group first. */
export function negotiate(
  offer: Offer,
  ownGroups: readonly number[],
  ownSuites: readonly Suite[] = [AES_128_GCM],
): Choice {
  const version = chooseVersion(offer);
  if (version === TLS_1_3) checkTls13(offer);
  else checkTls12(offer);

  // The client's order decides, as only the client knows which cipher its CPU runs fastest.
  const idOf = (suite: Suite) => version === TLS_1_3 ? suite.tls13Id : suite.tls12Id;
  const suiteId = offer.cipherSuites.find((id) => ownSuites.some((own) => idOf(own) === id));
  const suite = ownSuites.find((own) => idOf(own) === suiteId);
  demand(suite, "handshake_failure", NO_SUITE);
  // With no list, RFC 5246 §7.4.1.4.1 implies SHA-1, which RFC 9155 retires. busybox sends none.
  const takesSignature = offer.signatureSchemes?.includes(ECDSA_P256_SHA256) ?? true;
  demand(takesSignature, "handshake_failure", "the client takes no ECDSA P-256 signature");

  // RFC 8422 §4: with no list the choice is the server's. A group with a share saves a round trip.
  const common = ownGroups.filter((group) => (offer.groups ?? [P256]).includes(group));
  const group = common.find((group) => shareFor(offer, group)) ?? common[0];
  demand(
    group,
    "handshake_failure",
    "the client offers no key exchange that the server has, such as P-256",
  );

  const protocol = PROTOCOLS.find((name) => offer.protocols?.includes(name));
  const hasProtocol = protocol || !offer.protocols;
  demand(hasProtocol, "no_application_protocol", "the client does not offer HTTP/1.1 by ALPN");
  return { version, suite, group, protocol };
}

export function shareFor(offer: Offer, group: number): Uint8Array | undefined {
  return offer.keyShares?.find((share) => share.group === group)?.publicKey;
}

/** RFC 8446 §4.1.2: the second hello brings the share that was asked for, and no other news. */
export function checkRetry(first: Offer, second: Offer, choice: Choice): void {
  const keepsSuite = second.cipherSuites.includes(choice.suite.tls13Id);
  demand(keepsSuite, "illegal_parameter", "the second hello drops the chosen cipher suite");
  const { version, protocol } = negotiate(second, [choice.group], [choice.suite]);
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
  demand(
    !version || !fellBack,
    "inappropriate_fallback",
    "the client fell back, though TLS 1.3 is available",
  );
  demand(
    version && offer.version > SSL_3,
    "protocol_version",
    "the client offers neither TLS 1.2 nor TLS 1.3",
  );
  return version;
}

function checkTls13(offer: Offer): void {
  const { compressionMethods, groups, keyShares, extensions } = offer;
  const isUncompressed = areEqual(compressionMethods, Uint8Array.of(UNCOMPRESSED));
  demand(isUncompressed, "illegal_parameter", "the client offers compression");
  // RFC 8446 §4.2.9 and §4.2.11. A key from an earlier session is never taken up.
  const keyAt = extensions.findIndex(({ type }) => type === PRE_SHARED_KEY);
  if (keyAt >= 0) {
    demand(keyAt === extensions.length - 1, "illegal_parameter", "pre_shared_key is not last");
    demand(offer.pskModes, "missing_extension", "pre_shared_key has no modes");
  }
  // RFC 8446 §9.2 and §4.2.8.
  const isComplete = groups && keyShares && offer.signatureSchemes;
  demand(isComplete, "missing_extension", "the hello lacks groups, key shares or signatures");
  const unshared = new Set(groups);
  const areListed = keyShares.every(({ group }) => unshared.delete(group));
  demand(areListed, "illegal_parameter", "a repeated or unlisted key share");
}

function checkTls12(offer: Offer): void {
  demand(
    offer.compressionMethods.includes(UNCOMPRESSED),
    "illegal_parameter",
    "the client requires compression",
  );
  // RFC 8422 §5.1.2 and RFC 5746 §3.6.
  const takesPoints = offer.pointFormats?.includes(UNCOMPRESSED) ?? true;
  demand(takesPoints, "illegal_parameter", "the client requires compressed points");
  demand(
    !offer.renegotiatedConnection?.length,
    "handshake_failure",
    "the client tries to renegotiate",
  );
}
