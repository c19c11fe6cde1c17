import { checkOptions } from "../../internal/checks.ts";
import { FRONT_DOOR_OPTIONS, type FrontDoorOptions } from "../_server/options.ts";
import { corsProxyHandler } from "../cors-proxy/mod.ts";
import { wispHandler, type WispServiceOptions, type WispWebSocket } from "../wisp-handler/mod.ts";
import { cloudflareUpstream, type CloudflareUpstreamOptions } from "./upstream.ts";

/** Options of {@linkcode cloudflareWorker}. Each of its two servers counts clients by itself. */
export interface CloudflareWorkerOptions
  extends
    CloudflareUpstreamOptions,
    FrontDoorOptions,
    Pick<WispServiceOptions, "motd" | "connectTimeoutMs"> {
  /** How many streams one Wisp client may have open. 256 by default. */
  maxStreams?: number;
  /** The bytes that one Wisp stream may hold for a slow target. 4 MiB by default. */
  maxBufferSize?: number;
  /** The bytes that an isolate's Wisp streams may hold. 48 MiB by default; a client may take half. */
  maxMemorySize?: number;
}

/** What a Worker's module exports by default. */
export interface CloudflareWorker {
  /** Answers one request. */
  fetch(
    request: Request,
    env: unknown,
    context: { waitUntil(work: Promise<unknown>): void },
  ): Promise<Response>;
}

/** The part of the platform's globals that is used. */
interface Workerd {
  WebSocketPair: new () => [unknown, WispWebSocket & { accept(): void }];
}

/** A Worker that is a Wisp server to WebSockets, and a CORS proxy to every other request. */
export function cloudflareWorker(options: CloudflareWorkerOptions): CloudflareWorker {
  const {
    connect,
    allow,
    only,
    deny,
    motd,
    connectTimeoutMs,
    // An isolate has 128 MB for all its requests, and for the garbage that they leave.
    maxStreams = 256,
    maxBufferSize = 4 << 20,
    maxMemorySize = 48 << 20,
  } = checkOptions(options, {
    ...FRONT_DOOR_OPTIONS,
    connect: "function",
    allow: "any",
    only: "any",
    deny: "any",
    motd: "string",
    connectTimeoutMs: "any",
    maxStreams: "any",
    maxBufferSize: "any",
    maxMemorySize: "any",
  });
  const door: FrontDoorOptions = Object.fromEntries(
    Object.entries(options).filter(([name]) => Object.hasOwn(FRONT_DOOR_OPTIONS, name)),
  );
  const upstream = cloudflareUpstream({ connect, allow, only, deny });
  const limits = { connectTimeoutMs, maxStreams, maxBufferSize, maxMemorySize };
  const wisp = wispHandler({ ...door, ...limits, motd, upstream, upgrade });
  const proxy = corsProxyHandler({ ...door, allow, only, deny });
  return {
    fetch(request, _env, context) {
      const handler = request.headers.has("upgrade") ? wisp : proxy;
      return handler(request, {
        // Cloudflare sets this field itself, whatever the client sent.
        remoteAddr: { hostname: request.headers.get("cf-connecting-ip") ?? undefined },
        waitUntil: (work) => context.waitUntil(work),
      });
    },
  };
}

function upgrade(_request: Request, { protocol }: { protocol?: string }) {
  const { 0: webSocket, 1: socket } = new (globalThis as unknown as Workerd).WebSocketPair();
  socket.accept();
  const headers = new Headers(protocol ? { "sec-websocket-protocol": protocol } : {});
  const init = { status: 101, headers, webSocket };
  return { socket, response: new Response(null, init) };
}
