import { copy } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import { DatagramInbox } from "../../internal/datagram_queue.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Account } from "../../internal/memory.ts";
import type { Context } from "../_context.ts";
import type { ConnectionInfo } from "../events.ts";
import type { Path } from "./_link_context.ts";
import type { UdpLayer } from "./_udp_layer.ts";
import type { UdpFlow } from "./types.ts";

export interface UdpEndpointOptions {
  /** Whether a guest began it, so that it may be ended to make room. A script's flow never is. */
  isEvictable?: boolean;
  /** Sends a datagram in the place of the flow's own link. */
  broadcast?: (path: Path, data: Uint8Array) => void;
}

export const MAX_UDP_PAYLOAD = 65_507;

/** Makes the queue of a flow or a socket, which holds `maxBacklog` datagrams. */
export function createInbox<Item>(context: Context, onCancel: () => void): DatagramInbox<Item> {
  const onLimit = () => context.monitor.reportLimit("maxBacklog");
  return new DatagramInbox({ maxLength: context.limits.maxBacklog, onLimit }, onCancel);
}

/** UDP between one local port and one peer. */
export class UdpEndpoint {
  readonly path: Path;
  readonly flow: UdpFlow;
  /** Pays for the datagrams that the flow and its upstream hold. It closes with the flow. */
  readonly memory: Account;
  /** How many datagrams have passed, either way. */
  datagrams = 0;
  /** When the last of them passed, by the link's clock. */
  activeAt = 0;
  /** Called once, when the flow ends. */
  onClose: () => void = ignore;
  readonly #layer: UdpLayer;
  readonly #options: UdpEndpointOptions;
  readonly #inbox: DatagramInbox<Uint8Array>;
  readonly #info: ConnectionInfo;
  #input!: WritableStreamDefaultController;
  /** Whether the peer's last word was an ICMP error. */
  #isRefused = false;

  constructor(layer: UdpLayer, path: Path, options: UdpEndpointOptions) {
    const { context } = layer.link;
    const close = () => this.close();
    const localAddress = context.describe(path.localAddress, path.localPort);
    const remoteAddress = context.describe(path.remoteAddress, path.remotePort);
    this.#layer = layer;
    this.#options = options;
    this.path = path;
    this.memory = layer.openQueueAccount();
    this.#inbox = createInbox(context, close);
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
    this.#isRefused = false;
    this.#noteUse();
    this.#info.bytesReceived += data.length;
    this.#inbox.push(copy(data), data.length, this.memory);
  }

  /** Sends a datagram, from another port if `path` says so. */
  send(data: Uint8Array, path = this.path): void {
    if (this.isClosed) return;
    const { broadcast } = this.#options;
    // Or a server that never stops would keep the flow of a closed socket for ever.
    if (!this.#isRefused) this.#noteUse();
    if (broadcast) broadcast(path, data);
    else this.#layer.link.senderFor(path).sendUdp(path, data);
    this.#info.bytesSent += data.length;
  }

  /** Takes the peer's ICMP error, which must not end a guest's mapping (RFC 4787 §9). */
  receiveError(error: NetworkError): void {
    if (this.#options.isEvictable) this.#isRefused = true;
    else this.close(error);
  }

  evict(): void {
    this.close(new NetworkError("limit", "The flow made room for another"));
  }

  close(error?: Error): void {
    if (this.isClosed) return;
    this.#info.state = "closed";
    this.#info.error = error;
    this.#layer.remove(this);
    this.#inbox.end(error);
    this.memory.close();
    this.#input.error(error ?? new NetworkError("closed", "The flow is closed"));
    this.onClose();
    this.#layer.link.context.monitor.emit("close", this.info);
  }

  #noteUse(): void {
    if (!this.#options.isEvictable) return;
    this.datagrams++;
    this.activeAt = this.#layer.link.clock.now();
    this.#layer.renew(this);
  }

  #write(data: Uint8Array): Promise<void> | undefined {
    try {
      this.send(checkBytes(data, "A datagram"));
    } catch (error) {
      this.close(error as Error);
      throw error;
    }
    // One paused guest must not hold up a broadcast to the rest.
    return this.#options.broadcast ? undefined : this.#layer.link.queue.drained();
  }
}
