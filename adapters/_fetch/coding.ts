// Runtimes decode some content codings and keep the fields that describe the coded bytes, and a
// user's fetch may hand over either kind of body. So the fields alone never say what a body is.

import { type BodyReader, type Header, headerList } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { collect, toStream } from "../../internal/pieces.ts";
import { piecesOf, unread } from "./body.ts";
import { Refusal } from "./failure.ts";
import type { FetchConfig } from "./config.ts";

/** A body, and the codings that are still on it, innermost first. */
export interface Content {
  body: BodyReader;
  codings: string[];
}

const KNOWN_CODING = /^((x-)?gzip|deflate|br|zstd)$/;

/**
 * Whether each runtime's own fetch has removed a list of known codings. `undefined` means that it
 * depends on the version, so that the bytes must tell.
 */
const RUNTIME_DECODES: Record<FetchConfig["runtime"], (codings: string[]) => boolean | undefined> =
  {
    // Browsers decode everything.
    browser: () => true,
    // Node decodes everything but zstd, which only its newer versions know.
    node: (codings) => codings.includes("zstd") ? undefined : true,
    // Bun leaves a list alone. It decodes a lone br or deflate, and the rest by version.
    bun: (codings) => {
      if (codings.length > 1) return false;
      return /^(br|deflate)$/.test(codings[0]) ? true : undefined;
    },
    // Deno decodes a lone gzip or br and nothing else, and those only if it asked for them itself.
    deno: (codings) => /^(gzip|br)$/.test(codings.join()) ? undefined : false,
    workerd: () => undefined,
  };

/** Finds which of `codings` are really on a body, and removes those that the guest did not accept. */
export async function settleCodings(
  content: Content,
  response: Response,
  asked: Header[],
  runtime: FetchConfig["runtime"],
): Promise<void> {
  const { codings } = content;
  if (await isDecoded(content, response, runtime)) codings.length = 0;

  const accepted = headerList(asked, "accept-encoding");
  while (!codings.every((coding) => accepts(accepted, coding))) {
    const coding = codings.at(-1)!.replace(/^x-/, "");
    const decoder = await decoderFor(coding, content);
    if (!decoder) {
      // RFC 9110 §12.5.3: a request that names no coding accepts any.
      if (accepted.length === 0) return;
      throw new Refusal(502, `Cannot decode the response's content coding, ${coding}`);
    }
    const { body } = content;
    const coded = toStream(piecesOf(body), (reason) => body.cancel(reason));
    content.body = coded.pipeThrough(decoder).getReader();
    codings.pop();
  }
}

/** Whether the codings that a response names are already off its body. */
async function isDecoded(
  content: Content,
  response: Response,
  runtime: FetchConfig["runtime"],
): Promise<boolean> {
  const { codings } = content;
  const outer = codings.at(-1)!;
  // One unknown coding makes every runtime leave the whole list alone.
  if (!codings.every((coding) => KNOWN_CODING.test(coding))) return false;
  const isHandMade = response.type === "default";
  // Brotli has no signature to go by, and a page that rewraps a response has it decoded.
  if (isHandMade && runtime === "browser" && outer === "br") return true;
  const verdict = isHandMade ? undefined : RUNTIME_DECODES[runtime](codings);
  return verdict ?? !looksCoded(outer, await peek(content));
}

/** What removes `coding`, if the runtime has it. */
async function decoderFor(
  coding: string,
  content: Content,
): Promise<DecompressionStream | undefined> {
  let format = coding;
  if (coding === "br") format = "brotli";
  // RFC 9110 §8.4.1.2: some servers leave out deflate's zlib wrapper.
  if (coding === "deflate" && !looksCoded(coding, await peek(content))) format = "deflate-raw";
  try {
    return new DecompressionStream(format as CompressionFormat);
  } catch {
    return undefined;
  }
}

/** The body's first few bytes, which stay in it. */
async function peek(content: Content): Promise<Uint8Array> {
  const start = await collect(piecesOf(content.body), 3, 0, ignore);
  content.body = unread(start, content.body);
  return start;
}

/** Whether an Accept-Encoding list names `coding`, or "*", with a weight above zero. */
function accepts(accepted: string[], coding: string): boolean {
  const find = (name: string) => {
    return accepted.find((entry) => /^(?:x-)?([^\s;]*)/.exec(entry)![1] === name);
  };
  const entry = find(coding.replace(/^x-/, "")) ?? find("*");
  return entry !== undefined && !/q=0(\.0*)?$/.test(entry);
}

function looksCoded(coding: string, start: Uint8Array): boolean {
  const magic = start[0] << 8 | start[1];
  // RFC 1950 §2.2.
  if (coding === "deflate") return (magic & 0x8f20) === 0x0800 && magic % 31 === 0;
  if (coding === "zstd") return magic === 0x28b5;
  if (coding !== "br") return magic === 0x1f8b;
  // Brotli has no signature, but what it compresses is nearly always text, and it never is.
  const text = new TextDecoder().decode(start.subarray(0, 256), { stream: true });
  return /[^\t\n\r -\ufffc]/.test(text);
}
