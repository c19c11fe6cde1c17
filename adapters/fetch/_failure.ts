import { messageOf, NetworkError } from "../../internal/errors.ts";

/** Node and Bun give OpenSSL's name for the fault as a `code`. */
const CERTIFICATE_CODE = /CERT|SIGNATURE|INVALID_(CA|PURPOSE)|PATH_LENGTH/;
/** Deno gives rustls's words. They cannot come from the URL, which holds no spaces. */
const CERTIFICATE_WORDS = "invalid peer certificate";

/** Whether a fetch is known to have failed on the server's certificate. A browser never says. */
export function isCertificateFailure(error: unknown): boolean {
  const cause = causeOf(error) ?? error;
  return CERTIFICATE_CODE.test(Object(cause).code) || messageOf(cause).includes(CERTIFICATE_WORDS);
}

/** Why a fetch failed, in words. */
export function explain(error: unknown): string {
  const cause = causeOf(error);
  if (isCertificateFailure(error)) return `its certificate failed: ${messageOf(cause ?? error)}`;
  return messageOf(error) + (cause ? `: ${messageOf(cause)}` : "");
}

/** Whether a reset came of our own side being closed, as a gateway's is, and not from the guest. */
export function isShutdown(reason: unknown): boolean {
  if (!(reason instanceof NetworkError)) return false;
  // Each layer that a reset passes through wraps it in one of its own.
  return reason.code === "reset" ? isShutdown(reason.cause) : reason.code === "closed";
}

/** Runtimes say only "fetch failed", and keep the reason in the cause. */
function causeOf(error: unknown): unknown {
  const cause = (error as Error | undefined)?.cause;
  return cause instanceof AggregateError ? cause.errors[0] : cause;
}
