// Between node:http's messages and the standard `Request` and `Response`.

import type { IncomingMessage, ServerResponse } from "node:http";
import { ignore } from "../../internal/errors.ts";

/** Gives nothing for a message that a `Request` cannot stand for. */
export function toRequest(message: IncomingMessage, signal?: AbortSignal): Request | undefined {
  const { method = "GET", url: target = "/", headers: fields } = message;
  try {
    const url = new URL(target.startsWith("/") ? `http://localhost${target}` : target);
    if (fields.host) url.host = fields.host;
    const isFramed = "transfer-encoding" in fields || Number(fields["content-length"]) > 0;
    const upload = isFramed && !/^(GET|HEAD)$/.test(method) && {
      // An upload that is not wanted is discarded, so that a response can still follow.
      body: bodyOf(message, () => message.resume()),
      duplex: "half",
    };
    return new Request(url, { method, headers: headersOf(message), signal, ...upload });
  } catch {
    return undefined;
  }
}

export function headersOf({ rawHeaders }: IncomingMessage): Headers {
  const headers = new Headers();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    headers.append(rawHeaders[at], rawHeaders[at + 1]);
  }
  return headers;
}

/** The body of `message`, read as it is asked for. A body that was cut fails. */
export function bodyOf(message: IncomingMessage, onCancel: () => void): ReadableStream<Uint8Array> {
  let isWanted = true;
  return new ReadableStream({
    start(controller) {
      const fail = () => message.complete || controller.error(new Error("The body was cut"));
      message.pause().on("error", fail).on("close", fail);
      message.on("end", () => isWanted && message.complete && controller.close());
      message.on("data", (chunk: Uint8Array) => {
        if (!isWanted) return;
        message.pause();
        controller.enqueue(chunk);
      });
    },
    pull: () => void message.resume(),
    cancel() {
      isWanted = false;
      onCancel();
    },
  }, { highWaterMark: 0 });
}

/** Writes `response` as fast as the client reads. If its body fails, the connection is cut. */
export async function send(
  response: Response,
  output: ServerResponse,
  gone: AbortSignal,
): Promise<void> {
  const reader = response.body?.getReader();
  let wake = ignore;
  function giveUp(): void {
    reader?.cancel().catch(ignore);
    wake();
  }
  if (gone.aborted) return giveUp();
  gone.addEventListener("abort", giveUp);
  output.on("drain", () => wake());
  for (const [name, value] of response.headers) output.appendHeader(name, value);
  output.writeHead(response.status).flushHeaders();
  try {
    while (reader && !gone.aborted) {
      const { value: chunk } = await reader.read();
      if (!chunk) break;
      if (!output.write(chunk) && !gone.aborted) await new Promise<void>((done) => wake = done);
    }
    output.end();
  } catch {
    // What was written still leaves, but not the last chunk, which would mark a clean end.
    output.socket?.end();
    output.socket?.once("finish", () => output.destroy());
  }
}
