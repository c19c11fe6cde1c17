import type { WebSocket } from "ws";
import type { Clock } from "../../internal/clock.ts";
import { ignore } from "../../internal/errors.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import type { Visit } from "../_server/visit.ts";

/**
 * Holds the link over `socket` to its address's `maxBytesPerSecond`. No frame is dropped: the
 * WebSocket stops reading, or the link says that it is full, until the next turn.
 */
export function throttled(link: Link, socket: WebSocket, visit: Visit, clock: Clock): Link {
  const { upload, download } = visit.quota;
  if (!upload || !download) return link;
  let listener: LinkListener;
  let cancelResume = ignore;
  let cancelReady: (() => void) | undefined;

  socket.on("message", ({ byteLength }: ArrayBuffer) => {
    const delayMs = upload.book(byteLength);
    if (delayMs < 1) return;
    visit.onLimit("maxBytesPerSecond");
    socket.pause();
    cancelResume();
    cancelResume = clock.schedule(delayMs, () => socket.resume());
  });
  socket.on("close", () => {
    cancelResume();
    cancelReady?.();
  });

  return {
    open: (given) => link.open(listener = given),
    send(frame) {
      if (cancelReady || !link.send(frame)) return false;
      const delayMs = download.book(frame.length);
      if (delayMs < 1) return true;
      visit.onLimit("maxBytesPerSecond");
      cancelReady = clock.schedule(delayMs, () => {
        cancelReady = undefined;
        listener.ready();
      });
      return true;
    },
    close: () => link.close(),
  };
}
