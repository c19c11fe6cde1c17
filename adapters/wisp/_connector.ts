import { ignore, type NetworkError } from "../../internal/errors.ts";
import { WispClientSession, WispError } from "../../wisp/mod.ts";
import { OPEN, type WispWebSocket } from "../_websocket/types.ts";
import { Transport } from "../_wisp/transport.ts";
import { type Backpressure, createBackpressure } from "./_backpressure.ts";
import type { WispUpstreamSettings } from "./options.ts";

/** One WebSocket, and what runs on it. */
export interface Connection {
  session: WispClientSession;
  transport: Transport;
  backpressure: Backpressure;
}

/** Is handed the connection, or the reason why there will be none. */
export type Waiter = (outcome: Connection | Error) => void;

/** Keeps one WebSocket to the server, and opens another whenever it is needed. */
export interface Connector {
  /** Those who wait for a connection. One that gives up removes itself. */
  readonly waiting: Set<Waiter>;
  request(waiter: Waiter): void;
  close(error: NetworkError): void;
}

/**
 * The WebSockets that are tried in turn. An offer names the subprotocol of version 2. Some version
 * 1 servers ignore it, which fails just as if they were down. So a probe, which names none and is
 * not used, asks whether the server is up; only if offers still fail then is version 1 settled for.
 */
const STEPS = ["offer", "probe", "offer", "offer", "settle"] as const;
const PROBE = 1;
/** An offer that opens and is hung up on shows a live server too. After this many, a probe is used. */
const MAX_HANG_UPS = 3;
const CREDENTIALS_MISSING = 0xc2;
const MIN_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 1000;

export function createConnector(settings: WispUpstreamSettings): Connector {
  const { credentials, maxBufferSize, clock } = settings;
  const waiting = new Set<Waiter>();
  let session: WispClientSession | undefined;
  let connection: Connection | undefined;
  /** Connections to servers that are shutting down, until their last streams end. */
  const draining = new Set<Connection>();
  let cancelTimer = ignore;
  let step = 0;
  let hangUps = 0;
  let backoffMs = MIN_BACKOFF_MS;
  /** Whether a WebSocket is open, opening, or about to be retried. */
  let active = false;

  function tellWaiting(outcome: Connection | Error): void {
    for (const tell of waiting) tell(outcome);
  }

  function attempt(): void {
    active = waiting.size > 0;
    if (!active) return;
    try {
      open();
    } catch (error) {
      // Such as a URL that the page may not open.
      session = undefined;
      active = false;
      tellWaiting(error as Error);
    }
  }

  function open(): void {
    let isReady = false;
    let used: Connection | undefined;
    const ours = session = new WispClientSession({
      credentials,
      maxBufferSize,
      send: (message) => transport.send(message),
      onReady() {
        isReady = true;
        if (step === PROBE && hangUps < MAX_HANG_UPS) ours.close();
        else use(used = { session: ours, transport, backpressure });
      },
      onDrain() {
        draining.add(used!);
        lose();
      },
      onClose(error) {
        transport.close();
        // A connection that was in use may still hold an upload, which `terminate` would discard.
        if (!used && socket.terminate) socket.terminate();
        else socket.close();
        if (draining.delete(used!)) return;
        cancelTimer();
        if (isOffer) hangUps = hasOpened ? hangUps + 1 : 0;
        if (used) lose();
        else advance(isReady, error);
      },
    });
    const isOffer = STEPS[step] === "offer";
    const protocols = isOffer ? ["wisp-v2"] : [];
    const socket: WispWebSocket = new settings.WebSocket(settings.href, protocols);
    let hasOpened = socket.readyState === OPEN;
    socket.addEventListener("open", () => hasOpened = true);
    const transport = new Transport(socket, clock, ours);
    const backpressure = createBackpressure(socket, ours, settings);
    cancelTimer = clock.schedule(settings.connectTimeoutMs / 2, () => ours.close());
  }

  function use(opened: Connection): void {
    cancelTimer();
    connection = opened;
    tellWaiting(opened);
    const { motd } = opened.session;
    if (motd) Promise.resolve(motd).then(settings.onMotd).catch(ignore);
  }

  function lose(): void {
    connection = undefined;
    active = false;
    step = 0;
    hangUps = 0;
  }

  /** Takes the next step, after a WebSocket that was not used. */
  function advance(wasReady: boolean, error: NetworkError): void {
    const isRefusal = error instanceof WispError;
    const wasOffer = STEPS[step] === "offer";
    // Version 1 cannot carry a password, so to be asked for ours says that version 2 is there.
    const wantsOurPassword = isRefusal && error.reason === CREDENTIALS_MISSING &&
      !!credentials && !wasOffer;
    if (step === PROBE && (wasReady || isRefusal)) {
      backoffMs = MIN_BACKOFF_MS;
      step++;
      attempt();
    } else if (isRefusal && !wantsOurPassword) {
      // The server's refusal is its answer: asking again would not change it.
      lose();
      tellWaiting(error);
    } else {
      step = wasOffer ? step + 1 : 0;
      // With no other server to be had, one that is shutting down is better than none.
      if (!wasOffer) draining.forEach(tellWaiting);
      if (step === PROBE || waiting.size === 0) return attempt();
      cancelTimer = clock.schedule(backoffMs, attempt);
      backoffMs = Math.min(backoffMs * 2, MAX_BACKOFF_MS);
    }
  }

  return {
    waiting,
    request(waiter) {
      if (connection) return waiter(connection);
      waiting.add(waiter);
      if (active) return;
      // Later steps carry on, or a server that ignores offers in silence would never be reached.
      if (step === PROBE) step = 0;
      backoffMs = MIN_BACKOFF_MS;
      attempt();
    },
    close(error) {
      tellWaiting(error);
      session?.close(error);
      for (const { session } of draining) session.close(error);
      cancelTimer();
    },
  };
}
