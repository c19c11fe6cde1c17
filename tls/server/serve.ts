import { systemClock } from "../../internal/clock.ts";
import { checkMethods, checkOptions, checkRange, checkType } from "../../internal/checks.ts";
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
  checkArguments(stream, options);
  const { hostname, clock = systemClock, handshakeTimeoutMs = 60_000 } = options;
  checkRange("handshakeTimeoutMs", handshakeTimeoutMs, 1, Infinity);

  const session = new ServerSession((asked) => {
    // `hostname` is often what a guest dialled, so an odd one fails only a client that needs it.
    const subject = asked ?? parseSubject(hostname ?? "");
    demand(
      subject,
      "unrecognized_name",
      "the client named no server, and there is no hostname to certify",
    );
    return identify(subject);
  });
  const connection = new Connection(stream, session, { ...options, clock, handshakeTimeoutMs });
  const { readable, writable } = await connection.handshake();
  return { readable, writable, serverName: session.serverName };
}

function checkArguments(stream: ByteStream, options: ServeTlsOptions): void {
  checkType(stream?.readable?.getReader, "stream.readable.getReader", "function");
  checkType(stream.writable?.getWriter, "stream.writable.getWriter", "function");
  const { memory, clock } = checkOptions(options, {
    hostname: "string",
    handshakeTimeoutMs: "number",
    requireCloseNotify: "boolean",
    memory: "any",
    onLimit: "function",
    clock: "any",
  });
  if (clock !== undefined) checkMethods(clock, "clock", "schedule");
  if (memory !== undefined) checkMethods(memory, "memory", "reserve", "release");
}
