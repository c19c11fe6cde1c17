import { NetworkError } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import {
  createReset,
  type IpAddress,
  TcpFlag,
  type TcpSegment,
  type TcpTuple,
} from "../../tcp/mod.ts";
import { CONNECTION_OVERHEAD, evictOldest } from "../_context.ts";
import { FlowTable } from "./_flow_table.ts";
import type { LinkContext, Path } from "./_link_context.ts";
import { pickPort } from "./_ports.ts";
import { BufferSizer } from "./_tcp_buffers.ts";
import { TcpEndpoint } from "./_tcp_endpoint.ts";
import { type EndpointState, EVICTION_RANKS, type EvictionRank, STATES } from "./_tcp_states.ts";

/** Takes an incoming connection, and must `start` or `abort` it. */
export type TcpAcceptor = (endpoint: TcpEndpoint) => void;

const { Ack, Fin, Rst, Syn } = TcpFlag;
/** After this many ports in a row that are taken, one in TIME-WAIT will do. */
const MAX_PORT_MISSES = 16;

/** One link's TCP connections. */
export class TcpLayer {
  readonly link: LinkContext;
  readonly buffers: BufferSizer;
  /** Every endpoint that is not closed. */
  readonly endpoints = new Set<TcpEndpoint>();
  /** Every endpoint that still answers segments. */
  readonly #onWire = new FlowTable<TcpEndpoint>();
  /** Each is oldest first. */
  readonly #evictable: Record<EvictionRank, Set<TcpEndpoint>> = {
    orphan: new Set(),
    handshake: new Set(),
    leftover: new Set(),
  };
  /** Pays for the leftovers, in place of the link's account. */
  readonly #leftoverMemory: Account;
  readonly #findAcceptor: (path: Path) => TcpAcceptor | undefined;
  #touched: TcpEndpoint[] = [];

  constructor(link: LinkContext, findAcceptor: (path: Path) => TcpAcceptor | undefined) {
    this.link = link;
    this.buffers = new BufferSizer(link);
    this.#leftoverMemory = link.context.budget.open();
    this.#findAcceptor = findAcceptor;
  }

  receive(path: Path, segment: TcpSegment): void {
    const known = this.#onWire.get(path);
    if (known && !known.yieldsTo(segment)) {
      known.path.mac = path.mac; // a restored guest may have a new one
      return known.receive(segment);
    }
    known?.disconnect();
    const isSyn = (segment.flags & (Syn | Ack | Rst | Fin)) === Syn;
    const accept = isSyn && this.#findAcceptor(path);
    const buffers = accept && this.#admitHandshake();
    if (buffers) return accept(this.#add(new TcpEndpoint(this, path, buffers, segment)));
    const reset = createReset(segment);
    if (reset) this.link.senderFor(path).sendTcp(path, reset);
  }

  /** RFC 5927 §5.2: ICMP errors are easy to forge, so they end only an attempt to connect. */
  receiveError(tuple: TcpTuple<IpAddress>, error: NetworkError): void {
    const endpoint = this.#onWire.get(tuple);
    if (endpoint?.state === "connecting") endpoint.abort(error);
  }

  connect(route: Omit<Path, "localPort">): TcpEndpoint {
    let misses = 0;
    const localPort = pickPort((localPort) => {
      const holder = this.#onWire.get({ ...route, localPort });
      if (!holder) return true;
      const canTakeOver = ++misses > MAX_PORT_MISSES && this.link.context.timeWait.has(holder);
      if (canTakeOver) holder.disconnect();
      return canTakeOver;
    });
    const buffers = this.#admit();
    if (!buffers) throw new NetworkError("limit", "Too many connections");
    return this.#add(new TcpEndpoint(this, { ...route, localPort }, buffers));
  }

  /** Ends every connection on the wire. What has arrived still goes to its reader or upstream. */
  disconnect(error: NetworkError): void {
    for (const endpoint of this.#onWire.values()) endpoint.disconnect(error);
  }

  /** Gives up one connection that is not live. Returns false if there is none. */
  evict(): boolean {
    return EVICTION_RANKS.some((rank) => evictOldest(this.#evictable[rank]));
  }

  /** Like `evict`, but spares leftovers, whose memory is not the link's. */
  reclaimMemory(): boolean {
    return evictOldest(this.#evictable.orphan) || evictOldest(this.#evictable.handshake);
  }

  // What endpoints call.

  /** Has `update` called in a microtask. */
  schedule(endpoint: TcpEndpoint): void {
    if (this.#touched.push(endpoint) === 1) Promise.resolve().then(this.#update);
  }

  /** Moves an endpoint that has left the `previous` state to the tables of its new one. */
  refile(endpoint: TcpEndpoint, previous?: EndpointState): void {
    const { leftovers } = this.link.context;
    const [before, after] = [previous && STATES[previous].rank, STATES[endpoint.state].rank];
    if (before) this.#evictable[before].delete(endpoint);
    if (after) this.#evictable[after].add(endpoint);
    if (endpoint.state === "closed") this.endpoints.delete(endpoint);
    if (after === "leftover") {
      endpoint.memory.moveTo(this.#leftoverMemory);
      leftovers.set(this.#leftoverMemory, this.#evictable.leftover);
    } else if (this.#evictable.leftover.size === 0) leftovers.delete(this.#leftoverMemory);
  }

  enterTimeWait(endpoint: TcpEndpoint): void {
    this.link.context.timeWait.put(endpoint, () => endpoint.disconnect());
  }

  freePorts(endpoint: TcpEndpoint): void {
    this.#onWire.delete(endpoint);
    this.link.context.timeWait.delete(endpoint);
  }

  readonly #update = (): void => {
    const { monitor, teardown } = this.link.context;
    const touched = this.#touched;
    this.#touched = [];
    teardown.hold();
    for (const endpoint of touched) {
      try {
        endpoint.update();
      } catch (error) {
        monitor.reportError(error);
        endpoint.abort(error);
      }
    }
    teardown.release();
  };

  #admitHandshake(): Account | undefined {
    const { limits, monitor } = this.link.context;
    const handshakes = this.#evictable.handshake;
    if (handshakes.size >= limits.maxHalfOpenConnections) {
      monitor.reportLimit("maxHalfOpenConnections");
      evictOldest(handshakes);
    }
    return this.#admit();
  }

  /** Makes room for one more connection, if that costs no live one, and opens its account. */
  #admit(): Account | undefined {
    const { limits, monitor } = this.link.context;
    if (this.endpoints.size >= limits.maxConnections) {
      monitor.reportLimit("maxConnections");
      if (!this.evict()) return;
    }
    const account = this.link.memory.open();
    return account.reserve(CONNECTION_OVERHEAD) ? account : undefined;
  }

  #add(endpoint: TcpEndpoint): TcpEndpoint {
    const { monitor } = this.link.context;
    this.#onWire.add(endpoint);
    this.endpoints.add(endpoint);
    this.refile(endpoint);
    endpoint.touch();
    if (monitor.isWatched("open")) monitor.emit("open", endpoint.info);
    return endpoint;
  }
}
