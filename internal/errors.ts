import { printable } from "./text.ts";

/** Malformed input: names the protocol, the field and the value found there. */
export class DecodeError extends Error {
  /** The class's name. */
  override name = "DecodeError";
  /** The format being read, such as `"IPv4"`. */
  readonly protocol: string;
  /** The field at fault, such as `"header length"`. */
  readonly field: string;
  /** What that field held. */
  readonly value: number | string;

  /** Describes one bad field. */
  constructor(protocol: string, field: string, value: number | string) {
    const found = typeof value === "string" ? `"${printable(value.slice(0, 80))}"` : value;
    super(`Cannot decode ${protocol}: bad ${field}: ${found}`);
    this.protocol = protocol;
    this.field = field;
    this.value = value;
  }
}

/**
 * Why a connection failed to open or ended early. `"blocked"` is a policy's refusal, `"limit"` an
 * exhausted resource, and `"closed"` means that the local end was shut down.
 */
export type NetworkErrorCode =
  | "refused"
  | "unreachable"
  | "blocked"
  | "timeout"
  | "reset"
  | "limit"
  | "closed";

/** A connection failed to open or ended early. */
export class NetworkError extends Error {
  /** The class's name. */
  override name = "NetworkError";
  /** The reason, for programs. */
  readonly code: NetworkErrorCode;

  /** Pairs a reason for programs with a message for people. */
  constructor(code: NetworkErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The message of anything thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Handles a rejection that is reported by another route. */
export function ignore(): void {}
