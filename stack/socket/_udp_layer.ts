import type { Clock } from "../../internal/clock.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Context, Path } from "../_context.ts";
import type { Allowance, MemoryShare } from "../_memory.ts";
import { firstOf } from "../_tables.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import { FlowTable } from "./_flow_table.ts";
import { Backlogs } from "./_udp_backlogs.ts";
import { UdpEndpoint, type UdpEndpointOptions, type UdpHome } from "./_udp_endpoint.ts";

/** What the layer needs from its link's interface. */
interface Interface extends Pick<UdpHome, "context" | "packets" | "clock"> {
  readonly memory: MemoryShare;
  readonly isClosed: boolean;
}

/** What an idle flow is charged for its objects and streams. */
const FLOW_OVERHEAD = 20 * 1024;
/** A conversation that is silent for this long is probably over: keep-alives come sooner. */
const STALE_MS = 30_000;
/** One that was heard within this time is live, and is never ended to make room. */
const LIVE_MS = 5000;

/** One link's UDP flows. */
export class UdpLayer implements UdpHome {
  readonly context: Context;
  readonly packets: PacketWriter;
  readonly clock: Clock;
  readonly datagramMemory: Allowance;
  readonly table = new FlowTable<UdpEndpoint>();
  readonly #nic: Interface;
  readonly #backlogs: Backlogs;
  readonly #flowMemory: Allowance;
  /** The peers' sockets that have flows, by address and port. */
  readonly #sockets = new Map<number, { flows: number; source: object }>();
  /** The flows that may be ended to make room, by their stage, each set's stalest first. */
  readonly #expendable = {
    unanswered: new Set<UdpEndpoint>(),
    answered: new Set<UdpEndpoint>(),
    conversation: new Set<UdpEndpoint>(),
  };

  constructor(nic: Interface) {
    this.#nic = nic;
    this.context = nic.context;
    this.packets = nic.packets;
    this.clock = nic.clock;
    this.#flowMemory = nic.memory.part();
    this.datagramMemory = nic.memory.part();
    this.#backlogs = new Backlogs(this.datagramMemory, nic.clock);
  }

  /** Opens a flow. Throws a `NetworkError` if no other can make room for it. */
  open(path: Path, options: UdpEndpointOptions): UdpEndpoint {
    const { limits, monitor } = this.context;
    if (this.table.size >= limits.maxUdpFlows) {
      monitor.reportLimit("maxUdpFlows");
      this.#evict("Too many UDP flows");
    }
    while (!this.#flowMemory.change(FLOW_OVERHEAD)) this.#evict("The memory budget is used up");
    const endpoint = new UdpEndpoint(this, path, options);
    this.table.add(endpoint);
    monitor.emit("open", endpoint.info);
    // A listener that heard of a limit or an eviction may have unplugged the link.
    if (this.#nic.isClosed) endpoint.close(new NetworkError("unreachable", "The link is gone"));
    return endpoint;
  }

  /** An object that stands for the peer's socket, and is the same for all that hold it at once. */
  holdSocket({ remoteAddress, remotePort }: Path): { source: object; release(): void } {
    const key = remoteAddress * 0x1_0000 + remotePort;
    const socket = this.#sockets.get(key) ?? { flows: 0, source: {} };
    this.#sockets.set(key, socket);
    socket.flows++;
    const release = () => {
      if (--socket.flows === 0) this.#sockets.delete(key);
    };
    return { source: socket.source, release };
  }

  chargeBacklog(endpoint: UdpEndpoint, bytes: number): boolean {
    return this.#backlogs.change(endpoint, bytes);
  }

  rank(endpoint: UdpEndpoint): void {
    this.#expendable[endpoint.stage].add(endpoint);
  }

  unrank(endpoint: UdpEndpoint): void {
    this.#expendable[endpoint.stage].delete(endpoint);
  }

  remove(endpoint: UdpEndpoint): void {
    this.unrank(endpoint);
    this.table.delete(endpoint);
    this.#backlogs.forget(endpoint);
    this.#flowMemory.change(-FLOW_OVERHEAD);
  }

  close(error: Error): void {
    for (const endpoint of this.table.values()) endpoint.close(error);
  }

  #evict(reason: string): void {
    const error = new NetworkError("limit", reason);
    const victim = this.#leastValuable();
    if (!victim) throw error;
    victim.close(error);
  }

  #leastValuable(): UdpEndpoint | undefined {
    const { unanswered, answered, conversation } = this.#expendable;
    // A flood is all of one stage, and so pushes out only its own kind.
    const brief = firstOf(unanswered.size > answered.size ? unanswered : answered);
    const long = firstOf(conversation);
    if (!long) return brief;
    const silenceMs = this.clock.now() - long.activeAt;
    if (!brief) return silenceMs >= LIVE_MS ? long : undefined;
    return silenceMs >= STALE_MS && long.activeAt < brief.activeAt ? long : brief;
  }
}
