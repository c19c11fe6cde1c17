import { EMPTY } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import { printable } from "../../internal/text.ts";
import { pack, type Send, sendStreamed } from "../_send_body.ts";
import { type BodyReader, type Header, headerList, type RequestHead } from "../message.ts";
import { REASONS, ResponseWriter } from "../writers.ts";
import type { Reply } from "./types.ts";

/** Old clients read the status line into a small buffer. */
const MAX_REASON_LENGTH = 200;

/** Whether a 100 is owed. RFC 9110 §10.1.1: an HTTP/1.0 client's expectation is ignored. */
export function expectsContinue({ version, headers }: RequestHead): boolean {
  return version !== "1.0" && headerList(headers, "expect").includes("100-continue");
}

/** A reply that is one line of plain text. */
export function refusalReply(
  { status, message, cause }: { status: number; message: string; cause?: string },
  closes: boolean,
): Reply {
  const headers: Reply["headers"] = [
    ["Content-Type", "text/plain; charset=utf-8"],
    ["X-Content-Type-Options", "nosniff"],
  ];
  if (closes) headers.push(["Connection", "close"]);
  const reason = cause &&
    printable(`${REASONS[status] ?? "Refused"}: ${cause}`).slice(0, MAX_REASON_LENGTH);
  return { status, reason, headers, body: new TextEncoder().encode(message + "\n") };
}

/** The head that accepts a CONNECT (RFC 9110 §9.3.6) or an upgrade (§7.8). */
export function tunnelHead(request: RequestHead, headers: Header[], hasBody: boolean): Uint8Array {
  const upgrades = request.method !== "CONNECT";
  const namesProtocol = (fields: Header[]) => headerList(fields, "upgrade").length > 0;
  if (upgrades && !namesProtocol(request.headers)) {
    throw new TypeError("Only a CONNECT or an upgrade can be tunnelled");
  }
  if (upgrades && hasBody) throw new TypeError("Cannot upgrade before the request's body is read");
  if (upgrades && !namesProtocol(headers)) {
    throw new TypeError("headers must have an Upgrade field");
  }
  const start: Reply = upgrades
    ? { status: 101, headers: [...headers, ["Connection", "upgrade"]] }
    : { status: 200, headers };
  // The request's own wish to close is not for a tunnel.
  return new ResponseWriter(start, { request: { ...request, version: "1.1", headers: [] } }).head();
}

/** The reply's body, if it is one to be read piece by piece. */
export function streamedBody({ body }: Reply): BodyReader | undefined {
  if (typeof (body as BodyReader | undefined)?.read === "function") return body as BodyReader;
}

/** Writes the whole reply to `send`, and resolves when that has taken it. */
export function sendReply(writer: ResponseWriter, reply: Reply, send: Send): ReturnType<Send> {
  const { body, length } = reply;
  const stream = streamedBody(reply);
  if (stream && writer.hasBody) return sendStreamed(writer, stream, length, send);
  stream?.cancel().catch(ignore);
  const bytes = stream ? EMPTY : checkBytes((body ?? EMPTY) as Uint8Array, "body");
  if (writer.hasBody) return send(pack([writer.head(bytes.length), bytes]), true);
  // An answer to HEAD states the length of the body that it leaves out, where that is known.
  return send([writer.head(length ?? (bytes.length || undefined))], true);
}
