import { decodeEthernet, isMulticastMac } from "../../ethernet/mod.ts";
import { checkBytes, checkMethods } from "../../internal/checks.ts";
import { DecodeError, NetworkError } from "../../internal/errors.ts";
import type { Context } from "../_context.ts";
import { NetworkInterface, type Role } from "./_network_interface.ts";
import { finishOffload } from "./_offload.ts";
import { Segment } from "./_segment.ts";
import { SendQueue } from "./_send_queue.ts";
import type { Link, Offload } from "./types.ts";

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

  get isolate(): boolean {
    return !this.lan;
  }

  /** Whether a guest can hear guests on other links. */
  get isShared(): boolean {
    return this.lan?.isShared ?? false;
  }

  /** Returns a function that detaches the link. */
  attach(link: Link, role: Role): () => void {
    if (this.#interfaces.has(link)) throw new TypeError("Cannot attach a link twice");
    const closed = (error?: unknown) => {
      if (error && !nic.isClosed) this.#context.monitor.reportError(error);
      this.#detach(nic, goneError(error));
    };
    // Deferred, as a link can fail in the middle of any connection's work.
    const queue: SendQueue = new SendQueue(link, this.#context, (error) => {
      queue.close();
      Promise.resolve().then(() => closed(error));
    });
    const segment = this.lan ?? this.#newSegment();
    const nic = new NetworkInterface(this.#context, queue, role, segment);
    segment.links.add(nic);
    this.#interfaces.set(link, nic);
    try {
      link.open({
        receive: (frame, offload) => this.#receive(nic, frame, offload),
        ready: () => queue.resume(),
        paused: () => queue.pause(),
        closed,
      });
      checkMethods(link, "link", "send", "close");
    } catch (error) {
      this.#remove(nic, goneError(error));
      throw error;
    }
    return () => {
      // Drains that were under way are given up. What open connections have taken is delivered.
      nic.tcp.abandon(goneError(undefined));
      closed();
    };
  }

  close(error: NetworkError): void {
    for (const nic of this.interfaces) this.#detach(nic, error);
  }

  #newSegment(): Segment {
    return new Segment(this.#context, this.#segmentsMade++);
  }

  #detach(nic: NetworkInterface, error: NetworkError): void {
    if (nic.isClosed) return;
    const { link } = nic.packets.queue;
    this.#remove(nic, error);
    try {
      link.close();
    } catch (error) {
      this.#context.monitor.reportError(error);
    }
    this.#context.monitor.emit("detach", link);
  }

  #remove(nic: NetworkInterface, error: NetworkError): void {
    if (nic.isClosed) return;
    this.#interfaces.delete(nic.packets.queue.link);
    nic.segment.links.delete(nic);
    nic.segment.stations.forget(nic);
    nic.close(error);
  }

  #receive(from: NetworkInterface, bytes: Uint8Array, offload?: Offload): void {
    const { mac, monitor } = this.#context;
    if (from.isClosed) return;
    try {
      this.#report(from, checkBytes(bytes, "A link's frame"), offload);
      const ordinary = from.tcpFrames.read(bytes, mac, !!offload);
      if (!ordinary) this.#switch(from, bytes, offload);
      else if (this.#admit(from, ordinary.path.mac)) from.receiveTcp(ordinary);
    } catch (error) {
      if (error instanceof DecodeError) monitor.stats.badFrames++;
      else monitor.reportError(error);
    }
  }

  #report(from: NetworkInterface, bytes: Uint8Array, offload?: Offload): void {
    const { monitor } = this.#context;
    monitor.stats.framesReceived++;
    monitor.stats.bytesReceived += bytes.length;
    if (!monitor.isWatched("frame")) return;
    for (const frame of finishOffload(bytes, offload)) {
      monitor.emit("frame", { frame, direction: "in", link: from.packets.queue.link });
    }
  }

  /** Notes where a frame's `source` is. Returns false if the frame is to be dropped. */
  #admit(from: NetworkInterface, source: number): boolean {
    // A listener of frames may have unplugged the link.
    if (source === this.#context.mac || isMulticastMac(source) || from.isClosed) return false;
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
    if ((isForUs || isMulticastMac(destination)) && !from.isClosed) from.receive(frame, !!offload);
  }

  #forward(from: NetworkInterface, destination: number, frames: Uint8Array[]): void {
    const { stations, links } = from.segment;
    const owner = stations.portOf(destination);
    for (const nic of owner ? [owner] : links) {
      if (nic !== from) frames.forEach((frame) => nic.packets.queue.forward(frame));
    }
  }
}

function goneError(cause: unknown): NetworkError {
  return new NetworkError("unreachable", "The link is gone", { cause });
}
