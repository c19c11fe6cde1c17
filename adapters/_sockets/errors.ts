import { messageOf, NetworkError, type NetworkErrorCode } from "../../internal/errors.ts";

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

/** The error for a connection, a flow or, without a port, a ping. */
export function socketError(
  cause: unknown,
  { hostname, port }: { hostname: string; port?: number },
): NetworkError {
  const subject = port ? `Connection to ${hostname} port ${port}` : `Ping to ${hostname}`;
  // Over IPv4 this means that no local port is left. Over IPv6, that the host has no address.
  const lacksIpv6 = hostname.includes(":") && systemCode(cause) === "EADDRNOTAVAIL";
  const code = lacksIpv6 ? undefined : CODES[systemCode(cause)];
  const message = `${subject} failed: ${messageOf(cause)}`;
  return new NetworkError(code ?? "unreachable", message, { cause });
}
