import { checkRange } from "../internal/checks.ts";
import type { TcpSettings } from "./types.ts";

/** The widest window that scaling can express (RFC 7323 §2.3). */
const MAX_BUFFER_SIZE = 0xffff * 2 ** 14;

/** Fills in the defaults, and throws on a value that makes no sense. */
export function resolveSettings(given: Partial<TcpSettings>): TcpSettings {
  const setting = (name: keyof TcpSettings, usual: number, min: number, max = Infinity) =>
    checkRange(name, given[name] ?? usual, min, max);
  return {
    mss: setting("mss", 1460, 1, 0xffff - 40),
    maxSendBufferSize: setting("maxSendBufferSize", 512 * 1024, 1, MAX_BUFFER_SIZE),
    maxReceiveBufferSize: setting("maxReceiveBufferSize", 512 * 1024, 1, MAX_BUFFER_SIZE),
    maxOutOfOrderSegments: setting("maxOutOfOrderSegments", 512, 0),
    maxRetries: setting("maxRetries", 10, 0),
    keepAliveMs: setting("keepAliveMs", Infinity, 1),
    timeWaitMs: setting("timeWaitMs", 60_000, 0),
  };
}
