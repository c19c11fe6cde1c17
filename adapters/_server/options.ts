import type { OptionTypes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import type { ServerEvent } from "./events.ts";

/** Who may use a server, and how much. The Wisp server, the relay and the CORS proxy take these. */
export interface FrontDoorOptions {
  /**
   * Sites whose pages may connect, such as `"https://example.com"`, or `"*"` for all. Pages on
   * loopback and clients that are not browsers always may.
   */
  origins?: readonly string[];
  /** Demanded of every client: by Wisp in its handshake, and otherwise as `?password=…`. */
  password?: string;
  /** Judges each request, given the client's IP address. Any result but `true` is a 403. */
  admit?: (request: Request, client: string) => boolean | Promise<boolean>;
  /** The addresses and CIDR blocks of the proxies whose `X-Forwarded-For` names the client. */
  trustedProxies?: readonly string[];
  /** How many WebSockets, or proxied requests, may be open. 256 by default. */
  maxClients?: number;
  /** How many of those one address, or one IPv6 /64, may have. No limit by default. */
  maxClientsPerAddress?: number;
  /** How many streams one address may open in a second. More must wait. No limit by default. */
  maxStreamsPerSecond?: number;
  /** How fast one address may upload, and download. More must wait. No limit by default. */
  maxBytesPerSecond?: number;
  /** How long a client may take over each handshake, and `admit` over its answer. 10 s by default. */
  handshakeTimeoutMs?: number;
  /** How long open streams get to finish when the server stops. 2 s by default; 0 for the relay. */
  shutdownMs?: number;
  /** Told what each client does, and of each one that is turned away. */
  onEvent?: (event: ServerEvent) => void;
  /** Told of faults that end no more than one client or stream. */
  onError?: (error: unknown) => void;
  /** The source of time. */
  clock?: Clock;
}

export const FRONT_DOOR_OPTIONS: OptionTypes<FrontDoorOptions> = {
  origins: "any",
  password: "string",
  admit: "function",
  trustedProxies: "any",
  maxClients: "any",
  maxClientsPerAddress: "any",
  maxStreamsPerSecond: "any",
  maxBytesPerSecond: "any",
  handshakeTimeoutMs: "any",
  shutdownMs: "any",
  onEvent: "function",
  onError: "function",
  clock: "any",
};

export const DEFAULT_MAX_CLIENTS = 256;
export const HANDSHAKE_TIMEOUT_MS = 10_000;
