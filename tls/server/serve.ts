import { systemClock } from "../../internal/clock.ts";
import { checkFlag, checkRange, checkText, checkType } from "../../internal/checks.ts";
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
  checkType(handshakeTimeoutMs, "handshakeTimeoutMs", "number");
  checkRange("handshakeTimeoutMs", handshakeTimeoutMs, 1, Infinity);

  const session = new ServerSession((asked) => {
    // `hostname` is often what a guest dialled, so an odd one fails only a client that needs it.
    const subject = asked ?? parseSubject(hostname ?? "");
    demand(subject, "unrecognized_name", "no server name");
    return identify(subject);
  });
  const connection = new Connection(stream, session, { ...options, clock, handshakeTimeoutMs });
  await connection.handshake();
  const { readable, writable } = connection;
  return { readable, writable, serverName: session.serverName };
}

function checkTypes(stream: ByteStream, options: ServeTlsOptions): void {
  const { hostname = "", requireCloseNotify, memory, onLimit, clock } = options;
  checkType(stream?.readable?.getReader, "stream.readable.getReader", "function");
  checkType(stream.writable?.getWriter, "stream.writable.getWriter", "function");
  checkText(hostname, "hostname");
  checkFlag(requireCloseNotify, "requireCloseNotify");
  if (onLimit !== undefined) checkType(onLimit, "onLimit", "function");
  if (clock !== undefined) checkType(clock?.schedule, "clock.schedule", "function");
  if (memory === undefined) return;
  checkType(memory?.reserve, "memory.reserve", "function");
  checkType(memory.release, "memory.release", "function");
}
