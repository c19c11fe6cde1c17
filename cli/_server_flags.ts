// The flags of the servers, which join the table in _flags.ts.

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
  "max-clients",
  "max-message-size",
] as const;

function origin(text: string): string {
  const isSite = URL.canParse(text) && new URL(text).host !== "";
  if (isSite || text === "*" || text === "null") return text;
  throw new Expected("a site such as https://example.com, or *", text);
}
