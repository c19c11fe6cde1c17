import type { Header } from "../../http/mod.ts";
import { ignore } from "../../internal/errors.ts";
import type { FetchConfig } from "../_fetch/config.ts";
import { endToEnd, namesOf, without } from "../_fetch/headers.ts";
import { sortFields } from "../_fetch/preflights.ts";

/** What is used of a WebSocket to a site. */
export interface SiteSocket {
  binaryType?: string;
  protocol: string;
  bufferedAmount: number;
  onopen?: (() => void) | null;
  onmessage?: (event: { data: string | ArrayBuffer }) => void;
  onerror?: (event: { message?: string }) => void;
  onclose?: ((event: { code: number; reason?: string; message?: string }) => void) | null;
  send(data: string | Uint8Array): void;
  close(code?: number, reason?: string): void;
  /** Stops reading, where the runtime can. */
  pause?(): void;
  resume?(): void;
}

type SocketClass = new (url: string, protocols: unknown, options?: unknown) => SiteSocket;

interface WebSocketStream {
  opened: Promise<{
    protocol: string;
    readable: ReadableStream<string | ArrayBuffer>;
    writable: WritableStream<string | Uint8Array>;
  }>;
  closed: Promise<{ closeCode: number; reason: string }>;
  close(info: { closeCode?: number; reason?: string }): void;
}

/** RFC 6455 §7.4.1. */
export const CUT = { code: 1006 };

const runtime = globalThis as unknown as {
  WebSocket: SocketClass;
  WebSocketStream?: new (url: string, options: { protocols: string[] }) => WebSocketStream;
};

/** Opens a WebSocket for a guest's request, with as many of its fields as the runtime takes. */
export function openSiteSocket(url: URL, fields: Header[], config: FetchConfig): SiteSocket {
  const href = url.href.replace("http", "ws");
  const protocols = new Headers(fields).get("sec-websocket-protocol")?.match(/[^\s,]+/g) ?? [];
  const headers = Object.fromEntries(new Headers(guestFields(fields)));
  const { WebSocket, WebSocketStream } = runtime;
  const Given = (config.WebSocket ?? WebSocket) as SocketClass;
  let socket: SiteSocket;
  if (Given !== WebSocket) socket = new Given(href, protocols, { headers });
  else if (config.runtime !== "browser") socket = new WebSocket(href, { protocols, headers });
  else if (WebSocketStream) socket = pausable(new WebSocketStream(href, { protocols }));
  else socket = new WebSocket(href, protocols);
  socket.binaryType = "arraybuffer";
  return socket;
}

/** The names of the fields that `openSiteSocket` cannot send. A browser's WebSocket takes none. */
export function droppedFields(fields: Header[], config: FetchConfig): string[] {
  if (config.runtime !== "browser") return [];
  const { required, unsendable } = sortFields(guestFields(fields), false);
  return namesOf([...required, ...unsendable]);
}

/** The fields that are not part of the handshake, which the runtime makes afresh. */
function guestFields(fields: Header[]): Header[] {
  return without(endToEnd(fields), /^(host|sec-websocket-.*)$/i);
}

/**
 * Chromium's WebSocketStream is the only kind in a browser that can be paused. If the site closes
 * during a pause, Chromium drops the unread messages and reports a clean end, so that counts as a cut.
 */
function pausable(stream: WebSocketStream): SiteSocket {
  let paused: Promise<void> | undefined;
  let wake = ignore;
  const socket: SiteSocket = {
    protocol: "",
    bufferedAmount: 0,
    send: ignore,
    close: (closeCode, reason) => stream.close({ closeCode, reason }),
    pause: () => void (paused ??= new Promise((resolve) => wake = resolve)),
    resume() {
      paused = undefined;
      wake();
    },
  };
  const closed = stream.closed.then(
    ({ closeCode, reason }) => paused ? CUT : { code: closeCode, reason },
    () => CUT,
  );
  stream.opened.then(async ({ protocol, readable, writable }) => {
    const [reader, writer] = [readable.getReader(), writable.getWriter()];
    socket.protocol = protocol;
    socket.send = (data) => {
      socket.bufferedAmount += data.length + 1;
      writer.write(data).catch(ignore).then(() => socket.bufferedAmount -= data.length + 1);
    };
    socket.onopen?.();
    for (let data; (data = (await reader.read()).value) !== undefined; await paused) {
      socket.onmessage?.({ data });
    }
  }).catch(ignore).then(async () => socket.onclose?.(await closed));
  return socket;
}
