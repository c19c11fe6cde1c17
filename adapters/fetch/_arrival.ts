import type { Address } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import type { Settings } from "./_settings.ts";

/** How a guest's requests come in: on which connection, and inside what. */
export interface Arrival {
  /** What the guest dialled, or asked CONNECT for. */
  target: Address;
  dial: DialOptions;
  settings: Settings;
  /** Resolves when the guest's own connection, the outermost, has ended. */
  closed: Promise<void>;
  /** Whether they came inside TLS. */
  isSecure?: boolean;
  /** Whether they came inside a CONNECT. */
  isTunnelled?: boolean;
  /** The origin that the policy last permitted here, and until when that holds. */
  permitted?: { origin: string; untilMs: number };
}
