import { systemClock } from "../../internal/clock.ts";
import { checkRange } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { parseSubject, type Subject } from "../_subject.ts";
import { demand } from "../alert.ts";
import { Connection } from "./_connection.ts";
import type { Identity } from "./_conversation.ts";
import { ServerSession } from "./_session.ts";
import type { ServeTlsOptions, TlsStream } from "./options.ts";

export type { Identity };

/** Answers the TLS client on `stream`, as whoever `identify` says. */
export async function serveTls(
  stream: ByteStream,
  identify: (subject: Subject) => Promise<Identity>,
  options: ServeTlsOptions = {},
): Promise<TlsStream> {
  const { hostname, clock = systemClock, handshakeTimeoutMs = 60_000 } = options;
  checkTypes(stream, options);
  checkRange("handshakeTimeoutMs", handshakeTimeoutMs, 1, Infinity);

  const session = new ServerSession((asked) => {
    // `hostname` is often what a guest dialled, so an odd one fails only a client that needs it.
    const subject = asked ?? parseSubject(hostname ?? "");
    demand(subject, "unrecognized_name", "there is no name to certify");
    return identify(subject);
  });
  const connection = new Connection(stream, session, { ...options, clock, handshakeTimeoutMs });
  await connection.handshake();
  const { readable, writable } = connection;
  return { readable, writable, serverName: session.serverName };
}

function checkTypes(stream: ByteStream, options: ServeTlsOptions): void {
  const { hostname = "", requireCloseNotify = true, memory, onLimit, clock } = options;
  const areFunctions = (...values: unknown[]) => values.every((it) => typeof it === "function");
  const rules = {
    "stream must have a readable and a writable": areFunctions(
      stream?.readable?.getReader,
      stream?.writable?.getWriter,
    ),
    "hostname must be a string": typeof hostname === "string",
    "requireCloseNotify must be a boolean": typeof requireCloseNotify === "boolean",
    "memory must have reserve and release": !memory || areFunctions(memory.reserve, memory.release),
    "onLimit must be a function": !onLimit || areFunctions(onLimit),
    "clock must have schedule": !clock || areFunctions(clock.schedule),
  };
  for (const [rule, isKept] of Object.entries(rules)) {
    if (!isKept) throw new TypeError(rule);
  }
}
