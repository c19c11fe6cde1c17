import { type BodyReader, headerList, type Reply, type RequestHead } from "../../http/mod.ts";
import { statedLength } from "../../internal/content_length.ts";
import { collect } from "../../internal/pieces.ts";
import type { Arrival } from "./_arrival.ts";
import { piecesOf, unread } from "./_body.ts";
import { settleCodings } from "./_coding.ts";
import type { Destination } from "./_destination.ts";
import { endToEnd } from "./_headers.ts";
import { guestLocation } from "./_redirects.ts";
import type { Settings } from "./_settings.ts";

/** Bodies that never end, and are useless late. */
const LIVE_TYPE = /^(text\/event-stream|multipart\/x-mixed-replace)/i;

/** What a fetch gave. */
export interface Fetched {
  destination: Destination;
  response: Response;
  body?: BodyReader;
}

/** The reply that gives the guest what was fetched, under fields that are true of it. */
export async function toReply(
  { destination, response, body }: Fetched,
  request: RequestHead,
  arrival: Arrival,
  charge: (bytes: number) => void,
): Promise<Reply> {
  const { settings } = arrival;
  const { status } = response;
  const fields = [...response.headers];
  const headers = endToEnd(fields).filter(([name]) => name !== "content-encoding");
  const location = headers.find(([name]) => name === "location");
  if (location) location[1] = guestLocation(location[1], destination, arrival);

  const isBodySent = body && request.method !== "HEAD" && status !== 204 && status !== 304;
  const declared = headerList(fields, "content-encoding").filter((name) => name !== "identity");
  const content = { body: body!, codings: isBodySent ? [...declared] : [] };
  if (content.codings.length > 0) {
    await settleCodings(content, response, request.headers, settings.runtime);
  }
  if (content.codings.length > 0) headers.push(["content-encoding", content.codings.join(", ")]);
  const isRecoded = content.codings.length < declared.length;
  if (isRecoded && status === 206) throw new Error("the range is of compressed bytes");

  const reply: Reply = {
    status,
    // Node turns bytes above ASCII into characters that cannot be sent.
    reason: response.statusText.replace(/[^ -~\x80-\xff]/g, "?"),
    headers,
    body: content.body,
    length: isRecoded ? undefined : trueLength(response, settings),
  };
  const limit = settings.maxResponseBufferSize;
  const needsLength = isBodySent && reply.length === undefined && limit > 0;
  if (needsLength && !LIVE_TYPE.test(response.headers.get("content-type") ?? "")) {
    const start = await collect(piecesOf(content.body), limit, 0, charge);
    reply.body = start.length <= limit ? start : unread(start, content.body);
  }
  return reply;
}

/** The reply that sends the guest to where a fetch has already been. */
export function redirectReply(location: string, method: string): Reply {
  // The request has had its effect, so the guest must not repeat it at the new place.
  const status = /^(GET|HEAD|POST)$/.test(method) ? 302 : 303;
  return { status, headers: [["Location", location], ["Cache-Control", "no-store"]] };
}

/** The Content-Length of a response that was not recoded, where that can be known to be true. */
function trueLength(
  { headers, type, status }: Response,
  { runtime }: Settings,
): number | undefined {
  // Across origins a browser shows the length and hides the coding. A range never has a coding.
  const hidesCoding = type === "cors" || (runtime === "browser" && type !== "basic");
  const isKnown = !hidesCoding || status === 206 || headers.has("content-encoding");
  if (isKnown && !headers.has("transfer-encoding")) return statedLength(headers);
}
