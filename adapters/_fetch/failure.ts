import { messageOf, NetworkError } from "../../internal/errors.ts";
import { printable } from "../../internal/text.ts";

/** Why a request gets the upstream's own answer in place of the origin's. */
export class Refusal extends Error {
  readonly status: number;
  /** The limit to count, if one was reached. */
  readonly limit?: string;

  constructor(status: number, message: string, limit?: string) {
    super(message);
    this.status = status;
    this.limit = limit;
  }
}

export function outOfMemory(): Refusal {
  return new Refusal(503, "The gateway has no memory left for this request", "maxMemorySize");
}

/** What the guest and the log are told of a request that failed. */
interface Failure {
  status: number;
  message: string;
  /** The message without the URL or any query, which may hold a secret. */
  cause: string;
  limit?: string;
}

/** The answers to a policy's or a CORS proxy's errors. Any other is a 502. */
const STATUSES: Record<string, number> = { blocked: 403, limit: 503, timeout: 504 };

/** A runtime quotes the URL that failed. All but its origin is cut, as a proxy's may hold a token. */
const QUOTED_URL = /(https?:\/\/)(?:[^\s/]*@)?([^\s/?]*)\S*/gi;

export function describeFailure(error: unknown, url: URL): Failure {
  const isRefusal = error instanceof Refusal;
  const isExplained = isRefusal || error instanceof NetworkError;
  const status = isRefusal
    ? error.status
    : STATUSES[error instanceof NetworkError ? error.code : ""];
  const text = printable(isExplained ? error.message : explain(error).replace(QUOTED_URL, "$1$2"));
  return {
    status: status ?? 502,
    message: isExplained ? text : `Cannot fetch ${url.href}: ${text}`,
    cause: text.replace(/\/\S*/g, (path) => path.split(/\?|%3F/i)[0]),
    limit: isRefusal ? error.limit : undefined,
  };
}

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
function explain(error: unknown): string {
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
