import { checkBytes, EMPTY } from "../../internal/bytes.ts";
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

/** The parts of a response whose body is all there, or is not to be sent. */
export function wholeResponse(writer: ResponseWriter, reply: Reply): Uint8Array[] {
  const { body, length } = reply;
  const bytes = streamedBody(reply) ? EMPTY : checkBytes((body ?? EMPTY) as Uint8Array, "body");
  if (writer.hasBody) return [writer.head(bytes.length), bytes];
  // An answer to HEAD states the length of the body that it leaves out, where that is known.
  return [writer.head(length ?? (bytes.length || undefined))];
}
