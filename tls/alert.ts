/** The alerts that a server sends or is likely to be sent (RFC 8446 §6, RFC 5246 §7.2). */
export const ALERTS = {
  close_notify: 0,
  unexpected_message: 10,
  bad_record_mac: 20,
  record_overflow: 22,
  handshake_failure: 40,
  bad_certificate: 42,
  certificate_unknown: 46,
  illegal_parameter: 47,
  unknown_ca: 48,
  decode_error: 50,
  decrypt_error: 51,
  protocol_version: 70,
  internal_error: 80,
  inappropriate_fallback: 86,
  user_canceled: 90,
  no_renegotiation: 100,
  missing_extension: 109,
  unrecognized_name: 112,
  no_application_protocol: 120,
};

export type AlertName = keyof typeof ALERTS;

export const WARNING = 1;
export const FATAL = 2;

/** A TLS connection ended with an alert. */
export class TlsError extends Error {
  /** The class's name. */
  override name = "TlsError";
  /** The alert's name in RFC 8446 §6, such as `"unknown_ca"`, or the digits of a rare one. */
  readonly alert: string;
  /** Whether the client sent the alert. Otherwise it was sent to the client. */
  readonly isFromPeer: boolean;

  /** Pairs an alert with its reason, for people. */
  constructor(alert: string, reason: string, options?: { isFromPeer?: boolean }) {
    super(`TLS failed with ${alert}: ${reason}`);
    this.alert = alert;
    this.isFromPeer = options?.isFromPeer ?? false;
  }
}

/** Ends the connection with `alert`, unless the client has kept to a rule. */
export function demand(isKept: unknown, alert: AlertName, reason: string): asserts isKept {
  if (!isKept) throw new TlsError(alert, reason);
}

/** The error for an alert that the client sent. */
export function alertFromPeer(code: number): TlsError {
  const name = Object.entries(ALERTS).find(([, known]) => known === code)?.[0];
  return new TlsError(name ?? String(code), causeOf(code), { isFromPeer: true });
}

function causeOf(code: number): string {
  if (code === ALERTS.unknown_ca) return "the client does not trust the authority's certificate";
  // Clients differ in which of the alerts from 42 to 46 they send for an unknown authority.
  if (code >= ALERTS.bad_certificate && code <= ALERTS.certificate_unknown) {
    return "the client refused the certificate, most likely as it does not trust the authority";
  }
  return "the client gave up";
}
