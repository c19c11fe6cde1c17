// The wire format. The page POSTs a guest's HTTP/1.1 request as the body of its own, and the body of
// a 200 is the site's HTTP/1.1 response. So the browser has no field to refuse, hide or act on, and
// sends no preflight. Any other status is the proxy's own, with a line of text that says why.

import type { Header, MessageParser, MessageWriter } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";

/** The query parameter that names the version of the format. */
export const VERSION_PARAMETER = "guestwire";
export const VERSION = "1";
/** The Content-Type of a 200. No browser shows it as a page. */
export const RESPONSE_TYPE = `application/vnd.guestwire.proxy; version=${VERSION}`;

/** Gives the pieces of a body, and then `undefined`. Rejects if the body was cut. */
export type ReadPiece = () => Promise<Uint8Array | undefined>;

/** Reads the head of the message that `outer` carries, and gives the means to read its body. */
export async function readMessage<Head extends { headers: Header[] }>(
  parser: MessageParser<Head>,
  outer: ReadableStreamDefaultReader<Uint8Array>,
): Promise<{ head: Head; read: ReadPiece }> {
  async function nextEvent() {
    for (let isEnded = false;;) {
      const event = parser.next();
      if (event) return event;
      if (isEnded) throw new Error("The body holds no HTTP message");
      const { done, value } = await outer.read();
      if (done) parser.end();
      else parser.feed(value);
      isEnded = done;
    }
  }
  const head = await nextEvent() as unknown as Head;
  let isEnded = false;
  async function read() {
    const event = isEnded ? undefined : await nextEvent();
    if (event?.type === "data") return event.data;
    // Reading to the end, in place of a cancel, keeps the outer connection for the next request.
    if (!isEnded) outer.read().then(({ done }) => done ? undefined : outer.cancel()).catch(ignore);
    isEnded = true;
  }
  return { head, read };
}

/** The bytes of a message, piece by piece. */
export function writeMessage(
  writer: MessageWriter,
  length: number | undefined,
  read: ReadPiece,
): ReadPiece {
  let head: Uint8Array | undefined = writer.head(length);
  let isEnded = false;
  return async () => {
    const first = head;
    head = undefined;
    if (first || isEnded) return first;
    for (let piece; (piece = await read());) {
      if (piece.length > 0) return writer.data(piece);
    }
    isEnded = true;
    const end = writer.end();
    return end.length > 0 ? end : undefined;
  };
}
