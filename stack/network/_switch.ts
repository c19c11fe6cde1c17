import { decodeEthernet, EtherType, isMulticastMac } from "../../ethernet/mod.ts";
import { checkBytes, checkMethods } from "../../internal/checks.ts";
import { DecodeError, NetworkError } from "../../internal/errors.ts";
import { finishOffload } from "../../internal/offload.ts";
import type { Context } from "../_context.ts";
import type { Link, Offload } from "../link/types.ts";
import { type IpLayer, NetworkInterface, type Role } from "./_network_interface.ts";
import { Segment } from "./_segment.ts";

/** Plugs links into a stack, and passes frames within each segment like a learning switch. */
export class Switch {
  /** The segment of every link. Absent where each link has its own. */
  readonly lan: Segment | undefined;
  readonly #interfaces = new Map<Link, NetworkInterface>();
  readonly #context: Context;
  #segmentsMade = 0;

  constructor(context: Context, isolate: boolean) {
    this.#context = context;
    this.lan = isolate ? undefined : this.#newSegment();
  }

  /** A new list, in the order of attachment. */
  get interfaces(): NetworkInterface[] {
    return [...this.#interfaces.values()];
  }

  /** Returns a function that detaches the link. */
  attach(link: Link, role: Role): () => void {
    if (this.#interfaces.has(link)) throw new TypeError("Cannot attach a link twice");
    const context = this.#context;
    const closed = (error?: unknown) =>
      context.teardown.request(() => {
        if (error && !nic.isClosed) context.monitor.reportError(error);
        this.#detach(nic, goneError(error));
      });
    const segment = this.lan ?? this.#newSegment();
    const nic: NetworkInterface = new NetworkInterface(link, { context, role, segment }, closed);
    segment.links.add(nic);
    this.#interfaces.set(link, nic);
    try {
      link.open({
        receive: (frame, offload) => this.#receive(nic, frame, offload),
        ready: () => nic.queue.resume(),
        paused: () => nic.queue.pause(),
        closed,
      });
      checkMethods(link, "link", "send", "close");
    } catch (error) {
      this.#remove(nic, goneError(error));
      throw error;
    }
    return () =>
      context.teardown.request(() => {
        // Drains that were under way are given up. What open connections have taken is delivered.
        for (const endpoint of nic.tcp.endpoints) endpoint.abandon(goneError());
        this.#detach(nic, goneError());
      });
  }

  close(error: NetworkError): void {
    for (const nic of this.interfaces) this.#detach(nic, error);
  }

  #newSegment(): Segment {
    return new Segment(this.#context, this.#segmentsMade++);
  }

  #detach(nic: NetworkInterface, error: NetworkError): void {
    if (nic.isClosed) return;
    const { link } = nic.queue;
    this.#remove(nic, error);
    try {
      link.close();
    } catch (error) {
      this.#context.monitor.reportError(error);
    }
    this.#context.monitor.emit("detach", link);
  }

  #remove(nic: NetworkInterface, error: NetworkError): void {
    this.#interfaces.delete(nic.queue.link);
    nic.segment.links.delete(nic);
    nic.segment.stations.forget(nic);
    nic.close(error);
  }

  #receive(from: NetworkInterface, bytes: Uint8Array, offload?: Offload): void {
    const { mac, monitor, teardown } = this.#context;
    if (from.isClosed) return;
    teardown.hold();
    try {
      this.#report(from, checkBytes(bytes, "A link's frame"), offload);
      const isIpv6 = bytes[12] === EtherType.Ipv6 >> 8;
      const layer: IpLayer = isIpv6 && from.ipv6 || from.ipv4;
      const ordinary = layer.tcpFrames.read(bytes, mac, !!offload);
      if (!ordinary) this.#switch(from, bytes, offload);
      else if (this.#admit(from, ordinary.path.mac)) layer.receiveTcp(ordinary);
    } catch (error) {
      if (error instanceof DecodeError) monitor.stats.badFrames++;
      else monitor.reportError(error);
    }
    teardown.release();
    teardown.flush();
  }

  #report(from: NetworkInterface, bytes: Uint8Array, offload?: Offload): void {
    const { monitor } = this.#context;
    from.queue.noteHeard();
    monitor.stats.framesReceived++;
    monitor.stats.bytesReceived += bytes.length;
    if (!monitor.isWatched("frame")) return;
    for (const frame of finishOffload(bytes, offload)) {
      monitor.emit("frame", { frame, direction: "in", link: from.queue.link });
    }
  }

  /** Notes where a frame's `source` is. Returns false if the frame is to be dropped. */
  #admit(from: NetworkInterface, source: number): boolean {
    if (source === this.#context.mac || isMulticastMac(source)) return false;
    if (from.segment.isShared) from.segment.stations.learn(from, source);
    return true;
  }

  #switch(from: NetworkInterface, bytes: Uint8Array, offload?: Offload): void {
    const frame = decodeEthernet(bytes);
    const { source, destination } = frame;
    if (!this.#admit(from, source)) return;
    const isForUs = destination === this.#context.mac;
    if (from.segment.isShared && !isForUs) {
      this.#forward(from, destination, finishOffload(bytes, offload));
    }
    if (isForUs || isMulticastMac(destination)) from.receive(frame, !!offload);
  }

  #forward(from: NetworkInterface, destination: number, frames: Uint8Array[]): void {
    const { stations, links } = from.segment;
    const owner = stations.portOf(destination);
    for (const nic of owner ? [owner] : links) {
      if (nic !== from) frames.forEach((frame) => nic.queue.forward(frame));
    }
  }
}

function goneError(cause?: unknown): NetworkError {
  return new NetworkError("unreachable", "The link is gone", { cause });
}
