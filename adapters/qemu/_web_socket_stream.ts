import { StreamController } from "../../internal/byte_stream.ts";
import { ignore } from "../../internal/errors.ts";
import type { ByteStream } from "../../internal/streams.ts";
import { type LinkWebSocket, webSocketLink } from "../websocket/mod.ts";

/** The bytes of a WebSocket's binary messages, wherever those begin and end. */
export function webSocketStream(socket: LinkWebSocket): ByteStream {
  const messages = webSocketLink(socket);
  /** A WebSocket cannot be paused, but the link reads each message before the next can arrive. */
  const unread: Uint8Array[] = [];
  let end: { error: unknown } | undefined;
  let wakeReader = ignore;
  let wakeWriter = ignore;

  messages.open({
    receive(message) {
      unread.push(message);
      wakeReader();
    },
    ready: () => wakeWriter(),
    closed(error) {
      end = { error };
      wakeReader();
    },
  });
  return new StreamController({
    async read() {
      if (unread.length === 0 && !end) await new Promise<void>((wake) => wakeReader = wake);
      if (unread.length === 0 && end?.error) throw end.error;
      return unread.shift();
    },
    async write(chunk) {
      while (!messages.send(chunk)) await new Promise<void>((wake) => wakeWriter = wake);
    },
    // A WebSocket has no half-close. The link goes on to cancel its reading, which closes it.
    closeWrite: () => Promise.resolve(),
    reset: () => messages.close(),
  }).stream;
}
