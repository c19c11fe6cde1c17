// The flags of the servers, which join the table in _flags.ts.

import { parseProxy } from "../adapters/_server/addresses.ts";
import { Expected } from "./_usage_error.ts";
import * as plain from "./_values.ts";
import { type FlagSpec, list } from "./_values.ts";

export const SERVER_FLAG_SPECS = {
  "host": { value: "ADDRESS", help: "Where to listen" },
  "port": { value: "N", read: plain.portOrAny, help: "The port to listen on; 0 for any" },
  "password": {
    value: "TEXT",
    read: plain.anyText,
    help: "Demand a password; also read from GUESTWIRE_PASSWORD",
  },
  "origin": {
    value: "URL",
    read: list(origin),
    multiple: true,
    help: "Let this site's pages connect; * for all",
  },
  "max-clients": { value: "N", read: plain.count, help: "The most clients at once (default: 256)" },
  "max-clients-per-address": {
    value: "N",
    read: plain.count,
    help: "The most clients at once from one address, or one IPv6 /64",
  },
  "max-streams-per-second": {
    value: "N",
    read: plain.count,
    help: "Slow one address to this many new streams a second",
  },
  "max-bytes-per-second": {
    value: "SIZE",
    read: plain.size(),
    help: "Slow one address to this rate in each direction",
  },
  "trusted-proxy": {
    value: "ADDRESS",
    read: list(proxy),
    multiple: true,
    help: "Believe the X-Forwarded-For of this address or block",
  },
  "shutdown-timeout": {
    value: "TIME",
    read: timeout,
    help: "How long open streams get to finish after SIGTERM",
  },
  "max-message-size": {
    value: "SIZE",
    read: plain.size(2 ** 31 - 1),
    help: "The largest WebSocket message",
  },
  "max-streams": {
    value: "N",
    read: plain.count,
    help: "The most streams for one client (default: 4096)",
  },
  "motd": { value: "TEXT", read: plain.anyText, help: "The message of the day" },
} as const satisfies Record<string, FlagSpec>;

/** For every server. */
export const SERVER_FLAGS = [
  "host",
  "port",
  "password",
  "origin",
  "trusted-proxy",
  "max-clients",
  "max-clients-per-address",
  "max-streams-per-second",
  "max-bytes-per-second",
  "shutdown-timeout",
] as const;

/** A bare `30` is refused, as it would mean milliseconds to us and seconds to most. */
function timeout(text: string): number {
  if (/^0(m?s)?$/.test(text)) return 0;
  if (/^\d+$/.test(text)) throw new Expected("a time with its unit, such as 30s or 5m", text);
  return plain.duration(text);
}

function proxy(text: string): string {
  if (parseProxy(text)) return text;
  throw new Expected("an address or a CIDR block", text);
}

function origin(text: string): string {
  const isSite = URL.canParse(text) && new URL(text).host !== "";
  if (isSite || text === "*" || text === "null") return text;
  throw new Expected("a site such as https://example.com, or *", text);
}
