import { headerList, type Reply, type RequestHead } from "../../http/mod.ts";
import { parseContentLength, statedLength } from "../../internal/content_length.ts";
import { collect } from "../../internal/pieces.ts";
import { type Fetched, piecesOf, unread } from "./body.ts";
import { settleCodings } from "./coding.ts";
import type { FetchConfig } from "./config.ts";
import { endToEnd, without } from "./headers.ts";

/** Bodies that never end, and are useless late. */
const LIVE_TYPE = /^(text\/event-stream|multipart\/x-mixed-replace)/i;

/** The reply that gives the guest what was fetched, under fields that are true of it. */
export async function toReply(
  fetched: Fetched,
  request: RequestHead,
  config: FetchConfig,
  charge: (bytes: number) => void,
): Promise<Reply> {
  const { response, body, isRelayed, isRangeAdded } = fetched;
  const { status } = response;
  const fields = [...response.headers];
  const headers = endToEnd(fields).filter(([name]) => name !== "content-encoding");

  const isBodySent = body && request.method !== "HEAD" && status !== 204 && status !== 304;
  const declared = headerList(fields, "content-encoding").filter((name) => name !== "identity");
  const content = { body: body!, codings: isBodySent ? [...declared] : [] };
  if (content.codings.length > 0 && !isRelayed) {
    await settleCodings(content, response, request.headers, config.runtime);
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
    length: isRecoded ? undefined : trueLength(fetched, config),
  };
  if (isRangeAdded && status === 206) {
    return { ...reply, status: 200, reason: "OK", headers: without(headers, /^content-range$/) };
  }
  const limit = config.maxResponseBufferSize;
  const needsLength = isBodySent && reply.length === undefined && limit > 0;
  if (needsLength && !LIVE_TYPE.test(response.headers.get("content-type") ?? "")) {
    const start = await collect(piecesOf(content.body), limit, 0, charge);
    reply.body = start.length <= limit ? start : unread(start, content.body);
  }
  return reply;
}

/** The length of a body that was not recoded, where that can be known to be true. */
export function trueLength(
  { response: { headers, type, status }, isRelayed, isRangeAdded }: Fetched,
  { runtime }: FetchConfig,
): number | undefined {
  const range = isRangeAdded && headers.get("content-range");
  if (range) return parseContentLength(range.split("/")[1] ?? "");
  // Across origins a browser shows the length and hides the coding. A range never has a coding.
  const hidesCoding = type === "cors" || (runtime === "browser" && type !== "basic");
  const showsCoding = !hidesCoding || isRelayed || headers.has("content-encoding") ||
    /\*|content-encoding/i.test(headers.get("access-control-expose-headers") ?? "");
  const isKnown = showsCoding || status === 206 || isRangeAdded;
  if (isKnown && !headers.has("transfer-encoding")) return statedLength(headers);
}
