import { messageOf, NetworkError, type NetworkErrorCode } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";

/** Each open socket's way of being ended from outside. */
export type OpenSockets = Set<(reason: unknown) => void>;

const CODES: Record<string, NetworkErrorCode | undefined> = {
  ECONNREFUSED: "refused",
  ECONNRESET: "reset",
  ECONNABORTED: "reset",
  ENOTCONN: "reset",
  EPIPE: "reset",
  ETIMEDOUT: "timeout",
  EACCES: "blocked",
  EPERM: "blocked",
  EMFILE: "limit",
  ENFILE: "limit",
  ENOBUFS: "limit",
  EADDRNOTAVAIL: "limit",
};

/** The system's name for what was thrown, such as `"ECONNRESET"`. */
export function systemCode(error: unknown): string {
  return (error as { code?: string } | undefined)?.code ?? "";
}

export function socketError(cause: unknown, { hostname, port }: Address): NetworkError {
  const message = `Connection to ${hostname} port ${port} failed: ${messageOf(cause)}`;
  return new NetworkError(CODES[systemCode(cause)] ?? "unreachable", message, { cause });
}
