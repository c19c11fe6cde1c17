import { EMPTY } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import { pack, type Send, sendStreamed } from "../_send_body.ts";
import { type BodyReader, headerList, type RequestHead } from "../message.ts";
import type { ResponseWriter } from "../writers.ts";
import type { Reply } from "./types.ts";

/** Whether a 100 is owed. RFC 9110 §10.1.1: an HTTP/1.0 client's expectation is ignored. */
export function expectsContinue({ version, headers }: RequestHead): boolean {
  return version !== "1.0" && headerList(headers, "expect").includes("100-continue");
}

/** A reply that is one line of plain text. */
export function refusalReply(
  { status, message }: { status: number; message: string },
  closes: boolean,
): Reply {
  const headers: Reply["headers"] = [
    ["Content-Type", "text/plain; charset=utf-8"],
    ["X-Content-Type-Options", "nosniff"],
  ];
  if (closes) headers.push(["Connection", "close"]);
  return { status, headers, body: new TextEncoder().encode(message + "\n") };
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
