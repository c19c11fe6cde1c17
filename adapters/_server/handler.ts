// A front door for a server that is a function from a request to a response.

import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { RequestEvent } from "../../stack/mod.ts";
import { FrontDoor } from "./front_door.ts";
import type { FrontDoorOptions } from "./options.ts";
import { Visit } from "./visit.ts";

/** What the runtime knows of a request. The second argument of a `Deno.serve` handler fits. */
export interface RequestContext {
  /** Who made the connection. Without it, all clients count as one address. */
  readonly remoteAddr?: { readonly hostname?: string; readonly transport?: string };
  /** Settles when the client has its response, or has gone. By default `request.signal` tells. */
  readonly completed?: Promise<void>;
  /** Keeps the runtime alive for work that outlives the response, as a Worker needs. */
  waitUntil?(work: Promise<unknown>): void;
}

/** What a handler is doing now. */
export interface HandlerStats {
  /** Open WebSockets, or requests under way. */
  clients: number;
  /** How often each limit has refused, slowed or cut something, by the name of its option. */
  limitsHit: Record<string, number>;
}

/** A server for any runtime that speaks in `Request` and `Response`. It answers `GET /health`. */
export interface RequestHandler {
  /** Answers one request. */
  (request: Request, context?: RequestContext): Promise<Response>;
  /** A snapshot of its counters. */
  stats(): HandlerStats;
  /** Turns new clients away, gives the others `shutdownMs` to finish, and cuts off the rest. */
  close(): Promise<void>;
}

/** What a service is told besides the request. */
export interface ServeOptions {
  /** Aborts when the client has gone, or is cut off. */
  signal: AbortSignal;
  onRefusal(destination: Address, rule: string): void;
  onRequest(request: RequestEvent): void;
  /** Reports that the service itself turned the request away. */
  onDenial(rule: "origins" | "malformed"): void;
}

/** What stands behind the door. */
export interface HttpService {
  serve(request: Request, options: ServeOptions): Promise<Response>;
  /** Answers OPTIONS. That needs no admission, or the page could not read the denial that follows. */
  preflight(request: Request): Response;
  /** Words a denial so that the page may read it. */
  refuse(request: Request, status: number, reason: string): Response;
}

/** A request that has moved no byte for this long gives way to a new one on a full server. */
const STALE_REQUEST_MS = 30_000;

/** Puts `service` behind a front door. A request is one client until its response has been read. */
export function guardHandler(options: FrontDoorOptions, service: HttpService): RequestHandler {
  const door = new FrontDoor(options);

  async function handle(request: Request, context?: RequestContext): Promise<Response> {
    const peer = context?.remoteAddr?.hostname;
    const health = door.health(request);
    if (health) return health;
    if (request.method === "OPTIONS") return service.preflight(request);
    const visit = door.checkOrigin(request, peer) ?? await door.enter(request, peer);
    if (!(visit instanceof Visit)) return service.refuse(request, visit.status, visit.reason);
    // Deno aborts a request's signal even when all is well, and warns whoever reads it.
    const over = context?.completed ?? whenAborted(request.signal);
    return await exchange(visit, request, { door, service, over });
  }

  return Object.assign(handle, {
    stats: () => door.stats(),
    close: () => door.drain().then(() => door.dropAll()),
  });
}

function whenAborted(signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve(undefined);
    signal.addEventListener("abort", resolve);
  });
}

/** Serves one request within its address's rates, and ends the visit when the response ends. */
async function exchange(
  visit: Visit,
  request: Request,
  { door, service, over }: { door: FrontDoor; service: HttpService; over: Promise<unknown> },
): Promise<Response> {
  const { clock } = door;
  const aborter = new AbortController();
  const { signal } = aborter;
  let movedAt = clock.now();
  visit.isStale = () => clock.now() - movedAt >= STALE_REQUEST_MS;
  visit.drop = () => aborter.abort(new NetworkError("closed", "The server cut the request off"));
  signal.addEventListener("abort", () => visit.leave());
  // Once there is a response, a client that leaves cancels its body.
  let isAnswered = false;
  over.catch(ignore).then(() => {
    if (!isAnswered) aborter.abort(new NetworkError("reset", "The client has gone"));
  });

  async function takeTurn(kind: "streams" | "upload" | "download", amount: number): Promise<void> {
    // To wait for a turn is not to stall.
    movedAt = Infinity;
    await visit.turn(kind, amount, signal);
    movedAt = clock.now();
  }

  function paced(body: ReadableStream<Uint8Array>, kind: "upload" | "download", onEnd = ignore) {
    const sliceSize = visit.quota[kind]?.sliceSize ?? Infinity;
    return inSlices(body, { sliceSize, signal, onEnd, before: (size) => takeTurn(kind, size) });
  }

  try {
    await takeTurn("streams", 1);
    const { url, method, headers, body } = request;
    const init = { method, headers, body: body && paced(body, "upload"), duplex: "half" };
    const response = await service.serve(new Request(url, init), {
      signal,
      onRefusal: ({ hostname, port }, rule) =>
        visit.onRefusal({ hostname, port, protocol: "tcp", rule }),
      onDenial: (rule) => door.reportDenial(visit.client, rule),
      onRequest: (event) => door.emit({ type: "request", client: visit.client, ...event }),
    });
    if (response.body) {
      return new Response(paced(response.body, "download", () => visit.leave()), response);
    }
    visit.leave();
    return response;
  } catch (error) {
    visit.leave();
    // Not 503, which tells a load balancer that the request may be sent again.
    if (signal.aborted) return service.refuse(request, 502, signal.reason.message);
    door.onError(error);
    return service.refuse(request, 500, "The server failed");
  } finally {
    isAnswered = true;
  }
}

interface Slicing {
  sliceSize: number;
  /** Fails the stream. */
  signal: AbortSignal;
  /** Awaited before each slice is passed on. */
  before(size: number): Promise<void>;
  /** Called when the stream is over, in whichever way. */
  onEnd(): void;
}

/** The same bytes as `body`, read from it only as they are asked for. */
function inSlices(body: ReadableStream<Uint8Array>, { sliceSize, signal, before, onEnd }: Slicing) {
  const reader = body.getReader();
  let rest: Uint8Array | undefined;

  function cancel(reason: unknown): void {
    onEnd();
    reader.cancel(reason).catch(ignore);
  }

  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    if (!rest?.length) rest = (await reader.read()).value;
    signal.throwIfAborted();
    if (!rest) {
      onEnd();
      return controller.close();
    }
    const slice = rest.subarray(0, sliceSize);
    rest = rest.subarray(slice.length);
    await before(slice.length);
    controller.enqueue(slice);
  }

  return new ReadableStream<Uint8Array>({
    start(controller) {
      signal.addEventListener("abort", () => {
        controller.error(signal.reason);
        cancel(signal.reason);
      });
    },
    pull: (controller) =>
      pull(controller).catch((error) => {
        cancel(error);
        throw error;
      }),
    cancel,
  }, { highWaterMark: 0 });
}
