import { type Channel, StreamController } from "../../internal/byte_stream.ts";
import { copy } from "../../internal/bytes.ts";
import { DatagramQueue } from "../../internal/datagram_queue.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import { type OpenSockets, socketError, systemCode } from "./errors.ts";
import type { PortUser, UdpPort, UdpPorts } from "./udp_ports.ts";

/** A datagram that is too large, or finds no room, is only lost. */
const LOSSES = ["EMSGSIZE", "ENOBUFS", "EAGAIN"];

type FlowOptions = DialOptions & { maxDatagramQueueSize: number };

/** Datagrams to and from one IP address and port. */
export class UdpFlow implements Channel, PortUser {
  readonly target: Address;
  readonly controller: StreamController = new StreamController(this);
  readonly #port: UdpPort;
  readonly #open: OpenSockets;
  readonly #options: FlowOptions;
  readonly #unread: DatagramQueue<Uint8Array>;
  /** Answers the read that waits. */
  #deliver: ((datagram: Uint8Array | undefined) => void) | undefined;

  /** `open` holds a way to end the flow, until it ends. */
  constructor(target: Address, ports: UdpPorts, open: OpenSockets, options: FlowOptions) {
    this.target = { ...target };
    this.#open = open;
    this.#options = options;
    this.#unread = new DatagramQueue({
      maxSize: options.maxDatagramQueueSize,
      onLimit: () => options.onLimit?.("maxDatagramQueueSize"),
    });
    this.#port = ports.join(this, options.source);
    open.add(this.#abort);
  }

  read(): Promise<Uint8Array | undefined> {
    if (this.#unread.length > 0) return Promise.resolve(this.#unread.shift());
    return new Promise((resolve) => this.#deliver = resolve);
  }

  write(datagram: Uint8Array): Promise<void> {
    return this.#port.send(this, datagram).catch((error) => this.fail(error));
  }

  closeWrite(): Promise<void> {
    this.#free();
    this.#deliver?.(undefined);
    this.controller.endReading();
    return Promise.resolve();
  }

  reset(cause: unknown): void {
    this.#abort(new NetworkError("closed", "The flow is closed", { cause }));
  }

  receive(data: Uint8Array): void {
    const { memory, onLimit } = this.#options;
    const deliver = this.#deliver;
    this.#deliver = undefined;
    if (deliver) deliver(copy(data));
    else if (!this.#unread.push(copy(data), data.length, memory)) onLimit?.("maxMemorySize");
  }

  receiveFromOtherPort(data: Uint8Array, port: number): void {
    try {
      this.#options.onOtherPort?.(data, port);
    } catch (error) {
      this.#abort(error);
    }
  }

  fail(error: unknown): void {
    if (!LOSSES.includes(systemCode(error))) this.#abort(socketError(error, this.target));
  }

  readonly #abort = (reason: unknown): void => {
    this.controller.fail(reason);
    this.#free();
  };

  #free(): void {
    if (!this.#open.delete(this.#abort)) return;
    this.#port.delete(this);
    this.#unread.clear();
  }
}
