import { checkBytes, copy } from "../../internal/bytes.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Context, Path } from "../_context.ts";
import { Account, type MemoryShare } from "../_memory.ts";
import type { ConnectionInfo } from "../events.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import type { FlowTable } from "./_flow_table.ts";
import { Inbox } from "./_inbox.ts";
import type { UdpFlow } from "./types.ts";

/** What a flow needs from its link. */
export interface UdpHome {
  readonly context: Context;
  readonly packets: PacketWriter;
  readonly memory: MemoryShare;
  readonly udp: FlowTable<UdpEndpoint>;
}

/** What an idle flow is charged for its objects and streams. */
const FLOW_OVERHEAD = 20 * 1024;

/** UDP between one local port and one peer. */
export class UdpEndpoint {
  readonly path: Path;
  readonly flow: UdpFlow;
  readonly account: Account;
  /** When a datagram last passed, either way. */
  activeAt: number;
  /** Called once, when the flow ends. */
  onEnd: () => void = ignore;
  readonly #home: UdpHome;
  readonly #inbox: Inbox<Uint8Array>;
  readonly #info: ConnectionInfo;
  #input!: WritableStreamDefaultController;

  /** Throws a `NetworkError` at a limit. */
  constructor(home: UdpHome, path: Path) {
    const { clock, limits, monitor } = home.context;
    if (home.udp.size >= limits.maxUdpFlows) {
      monitor.reportLimit("maxUdpFlows");
      throw new NetworkError("limit", "Too many UDP flows");
    }
    this.account = new Account(home.memory);
    this.account.demand(FLOW_OVERHEAD);
    const close = () => this.close();
    const localAddress: Address = home.context.describe(path.localAddress, path.localPort);
    const remoteAddress = home.context.describe(path.remoteAddress, path.remotePort);
    this.#home = home;
    this.path = path;
    this.activeAt = clock.now();
    this.#inbox = new Inbox(home.context, close);
    this.#info = {
      id: ++monitor.stats.connectionsOpened,
      protocol: "udp",
      localAddress,
      remoteAddress,
      state: "established",
      bytesSent: 0,
      bytesReceived: 0,
    };
    const writable = new WritableStream<Uint8Array>({
      start: (controller) => void (this.#input = controller),
      write: (data) => this.#send(data),
      close,
      abort: close,
    });
    const { readable } = this.#inbox;
    this.flow = { readable, writable, localAddress, remoteAddress, close, [Symbol.dispose]: close };
    home.udp.add(this);
    monitor.emit("open", this.info);
  }

  get info(): ConnectionInfo {
    return { ...this.#info };
  }

  get isClosed(): boolean {
    return this.#info.state === "closed";
  }

  receive(data: Uint8Array): void {
    this.activeAt = this.#home.context.clock.now();
    this.#info.bytesReceived += data.length;
    this.#inbox.push(copy(data), data.length, this.#home.memory);
  }

  close(error?: Error): void {
    if (this.isClosed) return;
    this.#info.state = "closed";
    this.#info.error = error;
    this.#home.udp.delete(this);
    this.account.close();
    this.#inbox.end(error);
    this.#input.error(error ?? new NetworkError("closed", "The flow is closed"));
    this.onEnd();
    this.#home.context.monitor.emit("close", this.info);
  }

  #send(data: Uint8Array): Promise<void> | undefined {
    const { context, packets } = this.#home;
    this.activeAt = context.clock.now();
    try {
      checkBytes(data, "A datagram");
      packets.sendUdp(this.path, data);
    } catch (error) {
      this.close(error as Error);
      throw error;
    }
    this.#info.bytesSent += data.length;
    return packets.queue.drained();
  }
}
