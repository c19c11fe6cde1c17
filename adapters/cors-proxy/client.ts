import { RequestWriter, ResponseParser } from "../../http/mod.ts";
import { concat, EMPTY } from "../../internal/bytes.ts";
import { parseField } from "../../internal/checks.ts";
import { ignore, NetworkError, type NetworkErrorCode } from "../../internal/errors.ts";
import { collect, toStream } from "../../internal/pieces.ts";
import { piecesOf } from "../_fetch/body.ts";
import type { CorsProxyClient, RelayedRequest } from "../_fetch/options.ts";
import { readMessage, RESPONSE_TYPE, VERSION, VERSION_PARAMETER, writeMessage } from "./_wire.ts";

/** What each of the proxy's own statuses means. Any other is a failure to reach the site. */
const ERROR_CODES: Record<number, NetworkErrorCode> = {
  401: "blocked",
  403: "blocked",
  429: "limit",
  503: "limit",
  504: "timeout",
};
const MAX_EXPLANATION_SIZE = 1000;

/**
 * Makes the `corsProxy` option for a proxy that runs `corsProxyHandler`, or `guestwire cors-proxy`.
 * The URL may be relative to the page. Its path and query are kept, so it can hold a token.
 */
export function corsProxyClient(url: string | URL): CorsProxyClient {
  const proxy = parseField(url instanceof URL ? url.href : url, "url", (text) => {
    const parsed = new URL(text, globalThis.location?.href);
    if (!/^https?:$/.test(parsed.protocol)) throw new Error("must start with http:// or https://");
    return parsed;
  });
  proxy.search += `${proxy.search && "&"}${VERSION_PARAMETER}=${VERSION}`;
  return {
    url: proxy.href,
    async relay(request, fetch) {
      const outer = await fetch(proxy.href, { method: "POST", body: encodeRequest(request) });
      if (outer.status !== 200 || outer.headers.get("content-type") !== RESPONSE_TYPE) {
        throw await refusalIn(outer);
      }
      return await decodeResponse(outer.body!.getReader(), request.method);
    },
  };
}

function encodeRequest({ method, url, headers, body = EMPTY, length }: RelayedRequest): BodyInit {
  const writer = new RequestWriter({
    method,
    target: url,
    headers: [["Host", new URL(url).host], ...headers],
  });
  if (!(body instanceof ReadableStream)) return concat([writer.head(body.length), body]);
  return toStream(writeMessage(writer, length, piecesOf(body.getReader())));
}

async function decodeResponse(
  outer: ReadableStreamDefaultReader<Uint8Array>,
  method: string,
): Promise<Response> {
  const parser = new ResponseParser({ maxHeadSize: 1 << 20 });
  parser.expect(method);
  const { head, read } = await readMessage(parser, outer);
  if (parser.framing === 0) await read();
  const body = parser.framing === 0 ? null : toStream(read, (reason) => outer.cancel(reason));
  // The constructor would drop Set-Cookie in a browser, and refuse a status above 599.
  return Object.defineProperties(new Response(body), {
    status: { value: head.status },
    statusText: { value: head.reason },
    headers: { value: new Headers(head.headers) },
  });
}

/** The error for an answer that is not a site's response. */
async function refusalIn({ status, headers, body }: Response): Promise<NetworkError> {
  const reader = body?.getReader();
  let text = `it answered ${status}, so it may not be guestwire's`;
  if (reader && status >= 400 && headers.get("content-type")?.startsWith("text/plain")) {
    const start = await collect(piecesOf(reader), MAX_EXPLANATION_SIZE, 0, ignore);
    text = new TextDecoder().decode(start.subarray(0, MAX_EXPLANATION_SIZE)).trim();
  }
  reader?.cancel().catch(ignore);
  return new NetworkError(ERROR_CODES[status] ?? "unreachable", `The CORS proxy: ${text}`);
}
