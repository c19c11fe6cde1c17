import { checkClock, checkRange } from "../../internal/checks.ts";
import { type Clock, systemClock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { ignore } from "../../internal/errors.ts";
import { LruTable } from "../../internal/lru_table.ts";
import { addressFinder, subscriberOf } from "./addresses.ts";
import type { ServerEvent } from "./events.ts";
import { DEFAULT_MAX_CLIENTS, type FrontDoorOptions, HANDSHAKE_TIMEOUT_MS } from "./options.ts";
import { originPolicy } from "./origin.ts";
import { passwordTest } from "./password.ts";
import { RateLimiter } from "./rate_limiter.ts";
import { reporter } from "./reporter.ts";
import { type Quota, Visit } from "./visit.ts";

/** Why a request is turned away. */
export interface Denial {
  status: number;
  /** For people. */
  reason: string;
}

/** Each rule that can turn a request away. All but `draining` are named after an option. */
const DENIALS = {
  origins: { status: 403, reason: "Pages of this origin may not use this server" },
  draining: { status: 503, reason: "The server is shutting down" },
  password: { status: 401, reason: "The password is wrong or missing" },
  admit: { status: 403, reason: "The server did not admit this request" },
  maxClientsPerAddress: { status: 429, reason: "Too many clients at this address" },
  maxClients: { status: 503, reason: "The server is full" },
} satisfies Record<string, Denial>;

/** An address's quota is kept after its last client, or reconnecting would refill it. */
const MAX_IDLE_QUOTAS = 4096;

/** Decides who may use a server and how much, and reports what happens. It does no I/O. */
export class FrontDoor {
  readonly clock: Clock;
  readonly maxClients: number;
  readonly handshakeTimeoutMs: number;
  readonly shutdownMs: number;
  readonly emit: (event: ServerEvent) => void;
  readonly onError: (error: unknown) => void;
  /** Finds a client's address, from its peer's and from X-Forwarded-For. */
  readonly findClient: ReturnType<typeof addressFinder>;
  /** How many more sockets to targets the process has descriptors for. */
  freeSockets = Infinity;
  readonly #options: FrontDoorOptions;
  readonly #allowsOrigin: ReturnType<typeof originPolicy>;
  readonly #isPassword: ReturnType<typeof passwordTest>;
  readonly #limitsHit: Record<string, number> = {};
  /** Oldest first. */
  readonly #visits = new Set<Visit>();
  readonly #busyQuotas = new Map<string, Quota>();
  readonly #idleQuotas = new LruTable<string, Quota>({ capacity: MAX_IDLE_QUOTAS });
  #draining: Promise<void> | undefined;
  #onEmpty = ignore;

  constructor(options: FrontDoorOptions) {
    const {
      maxClients = DEFAULT_MAX_CLIENTS,
      maxClientsPerAddress = Infinity,
      maxStreamsPerSecond = Infinity,
      maxBytesPerSecond = Infinity,
      handshakeTimeoutMs = HANDSHAKE_TIMEOUT_MS,
      shutdownMs = 2000,
      clock = systemClock,
    } = options;
    const perAddress = { maxClientsPerAddress, maxStreamsPerSecond, maxBytesPerSecond };
    for (const [name, value] of Object.entries(perAddress)) checkRange(name, value, 1, Infinity);
    this.#options = { ...options, ...perAddress };
    this.clock = checkClock(clock);
    this.maxClients = checkRange("maxClients", maxClients, 1, Infinity);
    this.handshakeTimeoutMs = checkRange("handshakeTimeoutMs", handshakeTimeoutMs, 1, Infinity);
    this.shutdownMs = checkRange("shutdownMs", shutdownMs, 0, Infinity);
    this.emit = options.onEvent ? reporter(options.onEvent) : ignore;
    this.onError = reporter(options.onError);
    this.findClient = addressFinder(options.trustedProxies);
    this.#allowsOrigin = originPolicy(options.origins);
    this.#isPassword = passwordTest(options.password);
  }

  get isDraining(): boolean {
    return this.#draining !== undefined;
  }

  stats(): { clients: number; limitsHit: Record<string, number> } {
    return { clients: this.#visits.size, limitsHit: { ...this.#limitsHit } };
  }

  /** The answer to `GET /health`, if that is what was asked. */
  health(request: Request): Response | undefined {
    if (!/^(GET|HEAD)$/.test(request.method) || new URL(request.url).pathname !== "/health") return;
    return this.isDraining ? plainText(503, "draining") : plainText(200, "ok");
  }

  /** Turns away the pages of sites that are not listed. `peer` is who made the connection. */
  checkOrigin(request: Request, peer?: string): Denial | undefined {
    const origin = request.headers.get("origin") ?? undefined;
    if (this.#allowsOrigin(origin, new URL(request.url).host)) return;
    return this.#deny("origins", request, peer);
  }

  /** Lets in, or turns away, a request that has passed `checkOrigin`. Never rejects. */
  async enter(request: Request, peer?: string): Promise<Visit | Denial> {
    const deny = (rule: keyof typeof DENIALS) => this.#deny(rule, request, peer);
    const client = this.#clientOf(request, peer);
    const password = new URL(request.url).searchParams.get("password") ?? "";
    if (this.#isPassword && !this.#isPassword(password)) return deny("password");
    if (!this.isDraining && !await this.#isAdmitted(request, client)) return deny("admit");

    // Nothing below waits, so that the counts cannot change between a check and its use.
    if (this.isDraining) return deny("draining");
    const neighbors = this.#busyQuotas.get(subscriberOf(client))?.visits;
    const isAddressFull = neighbors && neighbors.size >= this.#options.maxClientsPerAddress!;
    if (isAddressFull && !this.#dropStale(neighbors, "maxClientsPerAddress")) {
      return deny("maxClientsPerAddress");
    }
    const isFull = this.#visits.size >= this.maxClients;
    if (isFull && !this.#dropStale(this.#visits, "maxClients")) return deny("maxClients");
    return this.open(client);
  }

  /** Lets a client in, with no questions asked. */
  open(client = this.findClient()): Visit {
    const subscriber = subscriberOf(client);
    const quota = this.#busyQuotas.get(subscriber) ?? this.#idleQuotas.get(subscriber) ??
      this.#newQuota();
    this.#idleQuotas.delete(subscriber);
    this.#busyQuotas.set(subscriber, quota);
    const visit = new Visit(this, client, quota);
    quota.visits.add(visit);
    this.#visits.add(visit);
    return visit;
  }

  /** Frees the place of `visit`, unless that has been done. */
  release(visit: Visit): void {
    if (!this.#visits.delete(visit)) return;
    if (this.#visits.size === 0) this.#onEmpty();
    const { quota, client } = visit;
    quota.visits.delete(visit);
    if (quota.visits.size > 0) return;
    this.#busyQuotas.delete(subscriberOf(client));
    this.#idleQuotas.put(subscriberOf(client), quota);
  }

  /** Counts a hit on the limit of this name. */
  count(limit: string): void {
    this.#limitsHit[limit] = (this.#limitsHit[limit] ?? 0) + 1;
  }

  /** Counts and reports a client that was turned away by `rule`. */
  reportDenial(client: string, rule: string, origin?: string): void {
    this.count(rule);
    this.emit({ type: "denied", client, rule, origin });
  }

  /** Lets nobody else in. Resolves when every client has left, or after `shutdownMs`. */
  drain(): Promise<void> {
    return this.#draining ??= new Promise((resolve) => {
      this.emit({ type: "drain", clients: this.#visits.size });
      if (this.#visits.size === 0 || this.shutdownMs === 0) return resolve();
      const cancel = this.clock.schedule(this.shutdownMs, resolve);
      this.#onEmpty = () => {
        cancel();
        resolve();
      };
    });
  }

  /** Ends every visit that is left. */
  dropAll(): void {
    for (const visit of this.#visits) this.#drop(visit);
  }

  #clientOf({ headers }: Request, peer: string | undefined): string {
    return this.findClient(peer, headers.get("x-forwarded-for"));
  }

  #deny(rule: keyof typeof DENIALS, request: Request, peer: string | undefined): Denial {
    const origin = request.headers.get("origin") ?? undefined;
    this.reportDenial(this.#clientOf(request, peer), rule, origin);
    return DENIALS[rule];
  }

  async #isAdmitted(request: Request, client: string): Promise<boolean> {
    const { admit } = this.#options;
    if (!admit) return true;
    const deadline = { subject: "admit", timeoutMs: this.handshakeTimeoutMs, clock: this.clock };
    return await withDeadline(deadline, () => admit(request, client)).catch(this.onError) === true;
  }

  #dropStale(visits: Set<Visit>, limit: string): boolean {
    const stale = [...visits].find((visit) => visit.isStale());
    if (!stale) return false;
    stale.onLimit(limit);
    this.#drop(stale);
    return true;
  }

  #drop(visit: Visit): void {
    visit.leave();
    try {
      visit.drop();
    } catch (error) {
      // A Worker forbids one request to touch the streams of another.
      this.onError(error);
    }
  }

  #newQuota(): Quota {
    const { maxStreamsPerSecond, maxBytesPerSecond } = this.#options;
    const limiter = (rate = Infinity) =>
      rate < Infinity ? new RateLimiter(rate, this.clock) : undefined;
    return {
      visits: new Set(),
      streams: limiter(maxStreamsPerSecond),
      upload: limiter(maxBytesPerSecond),
      download: limiter(maxBytesPerSecond),
      overhead: limiter(maxBytesPerSecond),
      socketCount: 0,
    };
  }
}

/** A short answer of the server's own. */
export function plainText(status: number, text: string): Response {
  const headers = { "content-type": "text/plain", "cache-control": "no-store" };
  return new Response(`${text}\n`, { status, headers });
}
