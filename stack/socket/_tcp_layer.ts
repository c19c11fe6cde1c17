import type { Clock } from "../../internal/clock.ts";
import { NetworkError } from "../../internal/errors.ts";
import { createReset, TcpFlag, type TcpSegment } from "../../tcp/mod.ts";
import type { Context, Path } from "../_context.ts";
import type { MemoryShare } from "../_memory.ts";
import { firstOf } from "../_tables.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import { drainsOf } from "./_drains.ts";
import { FlowTable, pickPort } from "./_flow_table.ts";
import { CONNECTION_OVERHEAD, type EndpointHome, TcpEndpoint } from "./_tcp_endpoint.ts";
import { EvictionOrder } from "./_tcp_eviction.ts";

/** Takes an incoming connection, and must `open` or `abort` it. */
export type TcpAcceptor = (endpoint: TcpEndpoint) => void;

/** What the layer needs from its link's interface. */
type Interface = Pick<EndpointHome, "context" | "packets" | "clock" | "memory"> & {
  isClosed: boolean;
};

const { Ack, Fin, Rst, Syn } = TcpFlag;
/** After this many ports in a row that are taken, one in TIME-WAIT will do. */
const MAX_PORT_MISSES = 16;
/** The part of the budget that handshakes may hold while memory is tight. */
const HALF_OPEN_BUDGET_PART = 1 / 8;
/** The connections in TIME-WAIT on all of a stack's links, oldest first. */
const timeWaitByStack = new WeakMap<Context, Map<TcpEndpoint, TcpLayer>>();

/** One link's TCP connections. */
export class TcpLayer implements EndpointHome {
  readonly context: Context;
  readonly packets: PacketWriter;
  readonly clock: Clock;
  readonly memory: MemoryShare;
  /** Every connection that still answers segments. */
  readonly table = new FlowTable<TcpEndpoint>();
  /** Every connection that still holds memory. */
  readonly live = new Set<TcpEndpoint>();
  senders = 0;
  readonly #nic: Interface;
  readonly #expendable = new EvictionOrder();
  /** Oldest first. */
  readonly #timeWait = new Set<TcpEndpoint>();
  readonly #allTimeWait: Map<TcpEndpoint, TcpLayer>;
  readonly #findAcceptor: (path: Path) => TcpAcceptor | undefined;
  #touched: TcpEndpoint[] = [];

  constructor(nic: Interface, findAcceptor: (path: Path) => TcpAcceptor | undefined) {
    this.#nic = nic;
    this.context = nic.context;
    this.packets = nic.packets;
    this.clock = nic.clock;
    this.memory = nic.memory;
    this.#findAcceptor = findAcceptor;
    this.#allTimeWait = timeWaitByStack.get(nic.context) ?? new Map();
    timeWaitByStack.set(nic.context, this.#allTimeWait);
  }

  receive(path: Path, segment: TcpSegment): void {
    const known = this.table.get(path);
    if (known?.connection.state === "closed" || known?.connection.isSupersededBy(segment)) {
      this.#retire(known);
    } else if (known) {
      known.path.mac = path.mac; // a restored guest may have a new one
      return known.receive(segment);
    }
    const isSyn = (segment.flags & (Syn | Ack | Rst | Fin)) === Syn;
    const accept = isSyn && this.#findAcceptor(path);
    if (accept) this.#trimHalfOpen();
    if (!accept || !this.#admit()) return this.packets.sendTcp(path, createReset(segment));
    const endpoint = new TcpEndpoint(this, path, segment);
    this.#add(endpoint);
    if (endpoint.phase === "opening") accept(endpoint);
  }

  connect(route: Omit<Path, "localPort">): TcpEndpoint {
    if (!this.#admit()) throw new NetworkError("limit", "Too many connections");
    let misses = 0;
    const localPort = pickPort((localPort) => {
      const holder = this.table.get({ ...route, localPort });
      if (!holder) return true;
      const canTakeOver = ++misses > MAX_PORT_MISSES && this.#timeWait.has(holder);
      if (canTakeOver) this.#retire(holder);
      return canTakeOver;
    });
    const endpoint = new TcpEndpoint(this, { ...route, localPort });
    this.#add(endpoint);
    return endpoint;
  }

  /** Ends every connection on the wire. What has arrived still goes to its reader or upstream. */
  close(error: NetworkError): void {
    for (const endpoint of new Set([...this.live, ...this.table.values()])) {
      endpoint.connection.abort(error);
      endpoint.update();
    }
    if (!this.#nic.isClosed) return;
    for (const endpoint of this.live) drainsOf(this.context).add(endpoint);
  }

  /** Stops waiting for the upstreams and readers of connections that are over on the wire. */
  abandon(error: NetworkError): void {
    for (const endpoint of this.live) {
      if (endpoint.phase === "draining") endpoint.abandon(error);
    }
  }

  schedule(endpoint: TcpEndpoint): void {
    if (this.#touched.push(endpoint) === 1) Promise.resolve().then(this.#update);
  }

  reclassify(endpoint: TcpEndpoint): void {
    const { state } = endpoint.connection;
    this.#expendable.file(endpoint);
    if (endpoint.phase === "over") {
      this.live.delete(endpoint);
      if (this.#nic.isClosed) drainsOf(this.context).delete(endpoint);
    }
    if (state === "closed") {
      this.table.delete(endpoint);
      this.#timeWait.delete(endpoint);
      this.#allTimeWait.delete(endpoint);
    } else if (state === "time-wait") this.#enterTimeWait(endpoint);
  }

  /** Ends one connection that is not live. Returns false if there is none. */
  reclaimMemory(): boolean {
    if (evict(this.#expendable.next)) return true;
    const oldest = firstOf(drainsOf(this.context));
    return oldest?.isStale === true && evict(oldest);
  }

  readonly #update = (): void => {
    const touched = this.#touched;
    this.#touched = [];
    for (const endpoint of touched) {
      try {
        endpoint.update();
      } catch (error) {
        this.context.monitor.reportError(error);
        endpoint.abort(error);
      }
    }
  };

  /** TIME-WAIT is not charged, so it is held to the connections that the link and the budget allow. */
  #enterTimeWait(endpoint: TcpEndpoint): void {
    const { maxConnections, maxMemorySize } = this.context.limits;
    this.#timeWait.add(endpoint);
    this.#allTimeWait.set(endpoint, this);
    if (this.#timeWait.size > maxConnections) this.#retire(firstOf(this.#timeWait)!);
    if (this.#allTimeWait.size * CONNECTION_OVERHEAD <= maxMemorySize) return;
    const [oldest, layer] = firstOf(this.#allTimeWait)!;
    layer.#retire(oldest);
  }

  /** Frees a finished connection's addresses and ports at once. */
  #retire(endpoint: TcpEndpoint): void {
    endpoint.connection.abort();
    this.reclassify(endpoint);
    endpoint.touch();
  }

  /** Makes room for one more handshake. A flood of them must leave memory for those that finish. */
  #trimHalfOpen(): void {
    const { limits, monitor } = this.context;
    const count = this.#expendable.halfOpenCount;
    const isCostly = count * CONNECTION_OVERHEAD > limits.maxMemorySize * HALF_OPEN_BUDGET_PART;
    if (count >= limits.maxHalfOpenConnections) monitor.reportLimit("maxHalfOpenConnections");
    else if (isCostly && this.memory.isTight) monitor.reportLimit("maxMemorySize");
    else return;
    evict(this.#expendable.nextHalfOpen);
  }

  /** Makes room for one more connection, if that costs no live one. */
  #admit(): boolean {
    const { limits, monitor } = this.context;
    if (this.live.size >= limits.maxConnections) {
      monitor.reportLimit("maxConnections");
      if (!evict(this.#expendable.next)) return false;
    }
    while (!this.memory.change(CONNECTION_OVERHEAD)) {
      if (!this.reclaimMemory()) return false;
    }
    this.memory.change(-CONNECTION_OVERHEAD); // the endpoint charges for itself
    return !this.#nic.isClosed; // a listener that heard of the limit may have unplugged the link
  }

  #add(endpoint: TcpEndpoint): void {
    const { monitor } = this.context;
    this.table.add(endpoint);
    this.live.add(endpoint);
    this.#expendable.file(endpoint);
    if (monitor.isWatched("open")) monitor.emit("open", endpoint.info);
    endpoint.update();
  }
}

/** Returns whether there was one to evict. */
function evict(endpoint: TcpEndpoint | undefined): boolean {
  endpoint?.abort(new NetworkError("limit", "The connection made room for another"));
  return endpoint !== undefined;
}
