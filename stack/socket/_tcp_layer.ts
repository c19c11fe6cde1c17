import { NetworkError } from "../../internal/errors.ts";
import { createReset, TcpFlag, type TcpSegment } from "../../tcp/mod.ts";
import type { Context, Path } from "../_context.ts";
import type { MemoryShare } from "../_memory.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import { FlowTable, pickPort } from "./_flow_table.ts";
import { CONNECTION_OVERHEAD, type EndpointHome, TcpEndpoint } from "./_tcp_endpoint.ts";

/** Takes an incoming connection, and must `open` or `abort` it. */
export type TcpAcceptor = (endpoint: TcpEndpoint) => void;

const { Ack, Fin, Rst, Syn } = TcpFlag;

/** One link's TCP connections. */
export class TcpLayer implements EndpointHome {
  readonly context: Context;
  readonly packets: PacketWriter;
  readonly memory: MemoryShare;
  /** Every connection that still answers segments. */
  readonly table = new FlowTable<TcpEndpoint>();
  /** Every connection that still holds memory. */
  readonly live = new Set<TcpEndpoint>();
  senders = 0;
  readonly #halfOpen = new Set<TcpEndpoint>();
  /** Oldest first. */
  readonly #timeWait = new Set<TcpEndpoint>();
  readonly #findAcceptor: (path: Path) => TcpAcceptor | undefined;
  #touched: TcpEndpoint[] = [];

  constructor(
    home: Pick<EndpointHome, "context" | "packets" | "memory">,
    findAcceptor: (path: Path) => TcpAcceptor | undefined,
  ) {
    this.context = home.context;
    this.packets = home.packets;
    this.memory = home.memory;
    this.#findAcceptor = findAcceptor;
  }

  receive(path: Path, segment: TcpSegment): void {
    const known = this.table.get(path);
    if (known?.connection.state === "closed" || known?.connection.isSupersededBy(segment)) {
      this.#retire(known);
    } else if (known) {
      known.path.mac = path.mac; // a restored guest may have a new one
      return known.receive(segment, this.context.clock.now());
    }
    const isSyn = (segment.flags & (Syn | Ack | Rst | Fin)) === Syn;
    const accept = isSyn && this.#findAcceptor(path);
    if (!accept || !this.#admit(true)) return this.packets.sendTcp(path, createReset(segment));
    const endpoint = new TcpEndpoint(this, path, segment);
    this.#halfOpen.add(endpoint);
    this.#add(endpoint);
    if (endpoint.phase === "opening") accept(endpoint);
  }

  connect(route: Omit<Path, "localPort">): TcpEndpoint {
    if (!this.#admit(false)) throw new NetworkError("limit", "Too many connections");
    const localPort = pickPort((localPort) => !this.table.get({ ...route, localPort }));
    const endpoint = new TcpEndpoint(this, { ...route, localPort });
    this.#add(endpoint);
    return endpoint;
  }

  close(error: NetworkError): void {
    for (const endpoint of new Set([...this.live, ...this.table.values()])) {
      // What has arrived whole stays readable.
      endpoint.connection.abort(error);
      endpoint.update();
    }
  }

  schedule(endpoint: TcpEndpoint): void {
    if (this.#touched.push(endpoint) === 1) Promise.resolve().then(this.#update);
  }

  reclassify(endpoint: TcpEndpoint): void {
    const { state } = endpoint.connection;
    this.#halfOpen.delete(endpoint);
    if (endpoint.phase === "over") this.live.delete(endpoint);
    if (state === "closed") {
      this.table.delete(endpoint);
      this.#timeWait.delete(endpoint);
    } else if (state === "time-wait") {
      const [oldest] = this.#timeWait.add(endpoint);
      if (this.#timeWait.size > this.context.limits.maxConnections) this.#retire(oldest);
    }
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

  /** Frees a finished connection's addresses and ports at once. */
  #retire(endpoint: TcpEndpoint): void {
    endpoint.connection.abort();
    this.reclassify(endpoint);
    endpoint.touch();
  }

  #admit(isIncoming: boolean): boolean {
    const { limits, monitor } = this.context;
    if (this.live.size >= limits.maxConnections) monitor.reportLimit("maxConnections");
    else if (isIncoming && this.#halfOpen.size >= limits.maxHalfOpenConnections) {
      monitor.reportLimit("maxHalfOpenConnections");
    } else if (this.memory.change(CONNECTION_OVERHEAD)) {
      return this.memory.change(-CONNECTION_OVERHEAD); // the endpoint charges for itself
    }
    return false;
  }

  #add(endpoint: TcpEndpoint): void {
    const { monitor } = this.context;
    this.table.add(endpoint);
    this.live.add(endpoint);
    if (monitor.isWatched("open")) monitor.emit("open", endpoint.info);
    endpoint.update();
  }
}
