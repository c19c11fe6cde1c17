import { ignore } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { type LinkWebSocket, webSocketLink } from "../websocket/mod.ts";

/** The bytes of a WebSocket's binary messages, wherever those begin and end. */
export function webSocketStream(socket: LinkWebSocket): ByteStream {
  const messages = webSocketLink(socket);
  let onReady = ignore;
  const readable = new ReadableStream<Uint8Array>({
    start: (controller) =>
      messages.open({
        receive: (message) => controller.enqueue(message),
        ready: () => onReady(),
        closed: (error) => error ? controller.error(error) : controller.close(),
      }),
    cancel: () => messages.close(),
  });
  const writable = new WritableStream<Uint8Array>({
    async write(chunk) {
      while (!messages.send(chunk)) await new Promise<void>((resolve) => onReady = resolve);
    },
  });
  return { readable, writable };
}
