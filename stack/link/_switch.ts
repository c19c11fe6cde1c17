import { decodeEthernet, isMulticastMac } from "../../ethernet/mod.ts";
import { checkBytes } from "../../internal/bytes.ts";
import { DecodeError, NetworkError } from "../../internal/errors.ts";
import { evictOldest } from "../../internal/maps.ts";
import type { Context } from "../_context.ts";
import { NetworkInterface, type Role } from "./_network_interface.ts";
import { finishOffload } from "./_offload.ts";
import { SendQueue } from "./_send_queue.ts";
import type { Link, Offload } from "./types.ts";

/** Plugs links into a stack, and passes frames between them like a learning switch. */
export class Switch {
  /** Each link's interface, with the stations seen behind it and when. */
  readonly #stations = new Map<NetworkInterface, Map<number, number>>();
  readonly #context: Context;
  readonly #isolate: boolean;
  #framesSeen = 0;

  constructor(context: Context, isolate: boolean) {
    this.#context = context;
    this.#isolate = isolate;
  }

  get interfaces(): NetworkInterface[] {
    return [...this.#stations.keys()];
  }

  /** Whether a guest can hear guests on other links. */
  get isShared(): boolean {
    return !this.#isolate && this.#stations.size > 1;
  }

  /** Returns a function that detaches the link. */
  attach(link: Link, role: Role): () => void {
    if (this.interfaces.some(({ packets }) => packets.queue.link === link)) {
      throw new TypeError("Cannot attach a link twice");
    }
    const closed = (error?: unknown) => {
      if (error && this.#stations.has(nic)) this.#context.monitor.reportError(error);
      this.#detach(nic, goneError(error));
    };
    // Deferred, as a link can fail in the middle of any connection's work.
    const queue: SendQueue = new SendQueue(link, this.#context, (error) => {
      queue.close();
      Promise.resolve().then(() => closed(error));
    });
    const nic = new NetworkInterface(this.#context, queue, role);
    this.#stations.set(nic, new Map());
    try {
      link.open({
        receive: (frame, offload) => this.#receive(nic, frame, offload),
        ready: () => queue.resume(),
        closed,
      });
    } catch (error) {
      this.#stations.delete(nic);
      nic.close(goneError(error));
      throw error;
    }
    return () => closed();
  }

  close(error: NetworkError): void {
    for (const nic of this.interfaces) this.#detach(nic, error);
  }

  #detach(nic: NetworkInterface, error: NetworkError): void {
    if (!this.#stations.delete(nic)) return;
    const { link } = nic.packets.queue;
    nic.close(error);
    try {
      link.close();
    } catch (error) {
      this.#context.monitor.reportError(error);
    }
    this.#context.monitor.emit("detach", link);
  }

  #receive(from: NetworkInterface, bytes: Uint8Array, offload?: Offload): void {
    const { mac, monitor } = this.#context;
    if (from.isClosed) return;
    try {
      checkBytes(bytes, "A link's frame");
      monitor.stats.framesReceived++;
      monitor.stats.bytesReceived += bytes.length;
      if (monitor.isWatched("frame")) {
        for (const frame of finishOffload(bytes, offload)) {
          monitor.emit("frame", { frame, direction: "in", link: from.packets.queue.link });
        }
      }
      const frame = decodeEthernet(bytes);
      const { source, destination } = frame;
      if (source === mac || isMulticastMac(source) || from.isClosed) return;
      if (this.isShared) {
        this.#learn(from, source);
        if (destination !== mac) this.#forward(from, destination, finishOffload(bytes, offload));
      }
      if (destination === mac || isMulticastMac(destination)) from.receive(frame, !!offload);
    } catch (error) {
      if (error instanceof DecodeError) monitor.stats.badFrames++;
      else monitor.reportError(error);
    }
  }

  #learn(from: NetworkInterface, mac: number): void {
    const { limits, monitor } = this.#context;
    const stations = this.#stations.get(from)!;
    if (stations.set(mac, ++this.#framesSeen).size <= limits.maxArpEntries) return;
    evictOldest(stations);
    monitor.reportLimit("maxArpEntries");
  }

  #forward(from: NetworkInterface, destination: number, frames: Uint8Array[]): void {
    let owner: NetworkInterface | undefined;
    let latest = 0;
    for (const [nic, stations] of this.#stations) {
      const seenAt = stations.get(destination) ?? 0;
      if (seenAt > latest) [owner, latest] = [nic, seenAt];
    }
    for (const nic of owner ? [owner] : this.interfaces) {
      if (nic !== from) frames.forEach((frame) => nic.packets.queue.forward(frame));
    }
  }
}

function goneError(cause: unknown): NetworkError {
  return new NetworkError("unreachable", "The link is gone", { cause });
}
