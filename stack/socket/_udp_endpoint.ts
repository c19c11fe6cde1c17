import { copy } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Context, Path } from "../_context.ts";
import type { Allowance } from "../_memory.ts";
import type { ConnectionInfo } from "../events.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import { Inbox } from "./_inbox.ts";
import type { UdpFlow } from "./types.ts";

/** What a flow needs from its link's UDP layer. */
export interface UdpHome {
  readonly context: Context;
  readonly packets: PacketWriter;
  /** Stands still while the link is paused. */
  readonly clock: Clock;
  /** Pays for datagrams that wait. */
  readonly datagramMemory: Allowance;
  /** Draws on that for an expendable flow, at the expense of stalled ones if need be. */
  chargeBacklog(endpoint: UdpEndpoint, bytes: number): boolean;
  /** Makes the flow the last of its stage to be evicted. */
  rank(endpoint: UdpEndpoint): void;
  unrank(endpoint: UdpEndpoint): void;
  remove(endpoint: UdpEndpoint): void;
}

export interface UdpEndpointOptions {
  /** Whether a guest began it, so that it may be ended to make room. A script's flow never is. */
  isExpendable?: boolean;
  /** Sends a datagram in the place of the flow's own link. */
  broadcast?: (path: Path, data: Uint8Array) => void;
}

export const MAX_UDP_PAYLOAD = 65_507;
/** A flow that is still in use after this time is more than one question and its answer. */
const EXCHANGE_MS = 1000;

/** UDP between one local port and one peer. */
export class UdpEndpoint {
  readonly path: Path;
  readonly flow: UdpFlow;
  /** Pays for the datagrams that the flow holds. */
  readonly memory: Allowance;
  /** How far the flow has come, and so how much it is worth. */
  stage: "unanswered" | "answered" | "conversation" = "unanswered";
  /** When a datagram last passed, either way, by the link's clock. */
  activeAt: number;
  /** Called once, when the flow ends. */
  onEnd: () => void = ignore;
  readonly #home: UdpHome;
  readonly #options: UdpEndpointOptions;
  readonly #openedAt: number;
  readonly #inbox: Inbox<Uint8Array>;
  readonly #info: ConnectionInfo;
  #input!: WritableStreamDefaultController;
  /** Whether the peer's last word was an ICMP error. */
  #isRefused = false;

  constructor(home: UdpHome, path: Path, options: UdpEndpointOptions) {
    const { context } = home;
    const close = () => this.close();
    const localAddress = context.describe(path.localAddress, path.localPort);
    const remoteAddress = context.describe(path.remoteAddress, path.remotePort);
    this.#home = home;
    this.#options = options;
    this.path = path;
    this.memory = options.isExpendable
      ? { change: (bytes) => home.chargeBacklog(this, bytes) }
      : home.datagramMemory;
    this.activeAt = this.#openedAt = home.clock.now();
    this.#inbox = new Inbox(context, close);
    this.#info = {
      id: ++context.monitor.stats.connectionsOpened,
      protocol: "udp",
      localAddress,
      remoteAddress,
      state: "established",
      bytesSent: 0,
      bytesReceived: 0,
    };
    const writable = new WritableStream<Uint8Array>({
      start: (controller) => void (this.#input = controller),
      write: (data) => this.#write(data),
      close,
      abort: close,
    });
    const { readable } = this.#inbox;
    this.flow = { readable, writable, localAddress, remoteAddress, close, [Symbol.dispose]: close };
  }

  get info(): ConnectionInfo {
    return { ...this.#info };
  }

  get isClosed(): boolean {
    return this.#info.state === "closed";
  }

  receive(data: Uint8Array): void {
    if (this.isClosed) return;
    this.#isRefused = false;
    this.#advance(this.stage === "unanswered" ? "unanswered" : "conversation");
    this.#info.bytesReceived += data.length;
    this.#inbox.push(copy(data), data.length, this.memory);
  }

  /** Sends a datagram, from another port if `path` says so. */
  send(data: Uint8Array, path = this.path): void {
    if (this.isClosed) return;
    const { broadcast } = this.#options;
    // Or a server that never stops would keep the flow of a closed socket for ever.
    if (!this.#isRefused) this.#advance(this.stage === "unanswered" ? "answered" : this.stage);
    if (broadcast) broadcast(path, data);
    else this.#home.packets.sendUdp(path, data);
    this.#info.bytesSent += data.length;
  }

  /** Takes the peer's ICMP error, which must not end a guest's mapping (RFC 4787 §9). */
  receiveError(error: NetworkError): void {
    if (this.#options.isExpendable) this.#isRefused = true;
    else this.close(error);
  }

  close(error?: Error): void {
    if (this.isClosed) return;
    this.#info.state = "closed";
    this.#info.error = error;
    this.#home.remove(this);
    this.#inbox.end(error);
    this.#input.error(error ?? new NetworkError("closed", "The flow is closed"));
    this.onEnd();
    this.#home.context.monitor.emit("close", this.info);
  }

  #advance(stage: UdpEndpoint["stage"]): void {
    if (!this.#options.isExpendable) return;
    this.#home.unrank(this);
    this.activeAt = this.#home.clock.now();
    this.stage = this.activeAt - this.#openedAt >= EXCHANGE_MS ? "conversation" : stage;
    this.#home.rank(this);
  }

  #write(data: Uint8Array): Promise<void> | undefined {
    try {
      this.send(checkBytes(data, "A datagram"));
    } catch (error) {
      this.close(error as Error);
      throw error;
    }
    // One paused guest must not hold up a broadcast to the rest.
    return this.#options.broadcast ? undefined : this.#home.packets.queue.drained();
  }
}
