import { EMPTY } from "../../internal/bytes.ts";
import { statedLength } from "../../internal/content_length.ts";
import { type BodyReader, headerList } from "../message.ts";
import { RequestWriter } from "../writers.ts";

/** The methods that `fetch` puts in upper case. Any other is sent as it is spelt. */
const STANDARD_METHOD = /^(get|head|post|put|delete|options)$/i;

/** The arguments of a `fetch` call, checked and ready to send. */
export interface OutgoingRequest {
  url: URL;
  method: string;
  writer: RequestWriter;
  /** The length that the caller stated. It matters only for a streamed body. */
  length?: number;
  expectsContinue: boolean;
  closesConnection: boolean;
  /** Gives the body, when its turn has come. */
  openBody(): Promise<Uint8Array | BodyReader>;
}

export function prepareRequest(input: string | URL | Request, init: RequestInit): OutgoingRequest {
  const request = input instanceof Request ? input : undefined;
  const url = new URL(request?.url ?? String(input), "http://localhost");
  const method = (init.method ?? request?.method ?? "GET")
    .replace(STANDARD_METHOD, (name) => name.toUpperCase());
  const target = method === "CONNECT" ? url.host : url.pathname + url.search;

  const source = init.body ?? request?.body;
  // A Response turns every kind of body into bytes, and knows its type.
  const content = new Response(source);
  const type = content.headers.get("content-type");

  const headers = new Headers(init.headers ?? request?.headers);
  if (type && !headers.has("content-type")) headers.set("content-type", type);
  const host = headers.get("host") ?? url.host;
  headers.delete("host");
  const fields = [...headers];
  // RFC 9110 §7.2: Host goes first.
  fields.unshift(["host", host]);

  return {
    url,
    method,
    writer: new RequestWriter({ method, target, headers: fields }),
    length: statedLength(headers),
    expectsContinue: headerList(fields, "expect").includes("100-continue"),
    closesConnection: headerList(fields, "connection").includes("close"),
    async openBody() {
      if (source instanceof ReadableStream) return source.getReader();
      if (source) return new Uint8Array(await content.arrayBuffer());
      // Firefox's Request has no `body`, and gives up its bytes only whole.
      const hidesBody = request && source === undefined;
      return hidesBody ? new Uint8Array(await request.arrayBuffer()) : EMPTY;
    },
  };
}
