import { copy } from "../../internal/bytes.ts";
import { checkBytes } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Address, DatagramFlow } from "../../internal/streams.ts";
import type { DialOptions } from "../../stack/mod.ts";
import { type OpenSockets, socketError, systemCode } from "./errors.ts";
import type { PortUser, UdpPort, UdpPorts } from "./udp_ports.ts";

/** What a waiting datagram costs beyond its bytes, so that empty ones are bounded too. */
const DATAGRAM_OVERHEAD = 256;
/** A datagram that is too large, or finds no room, is only lost. */
const LOSSES = ["EMSGSIZE", "ENOBUFS", "EAGAIN"];

type FlowOptions = DialOptions & { maxDatagramQueueSize: number };

/** Datagrams to and from one IP address and port, as web streams. */
export class UdpFlow implements DatagramFlow, PortUser {
  readonly target: Address;
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  readonly #port: UdpPort;
  readonly #open: OpenSockets;
  readonly #options: FlowOptions;
  readonly #queue: Uint8Array[] = [];
  #queueSize = 0;
  #isWanted = false;
  #reading!: ReadableStreamDefaultController<Uint8Array>;
  #writing!: WritableStreamDefaultController;
  /** A runtime may never report on a datagram that was under way when its socket closed. */
  #finishWrite: (() => void) | undefined;

  /** `open` holds a way to end the flow, until it ends. */
  constructor(target: Address, ports: UdpPorts, open: OpenSockets, options: FlowOptions) {
    this.target = { ...target };
    this.#open = open;
    this.#options = options;
    this.#port = ports.join(this, options.source);
    this.readable = new ReadableStream({
      start: (controller) => void (this.#reading = controller),
      pull: () => this.#pull(),
      cancel: () => this.#end(),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => void (this.#writing = controller),
      write: (datagram) => this.#write(datagram),
      close: () => {
        this.#reading.close();
        this.#end();
      },
      abort: () => this.#end(),
    });
    open.add(this.#end);
  }

  receive(data: Uint8Array): void {
    const { memory, onLimit, maxDatagramQueueSize } = this.#options;
    const size = data.length + DATAGRAM_OVERHEAD;
    if (this.#isWanted) {
      this.#isWanted = false;
      this.#reading.enqueue(copy(data));
    } else if (this.#queueSize + size > maxDatagramQueueSize) onLimit?.("maxDatagramQueueSize");
    else if (memory?.reserve(size) === false) onLimit?.("maxMemorySize");
    else {
      this.#queueSize += size;
      this.#queue.push(copy(data));
    }
  }

  receiveFromOtherPort(data: Uint8Array, port: number): void {
    try {
      this.#options.onOtherPort?.(data, port);
    } catch (error) {
      this.#end(error);
    }
  }

  fail(error: unknown): void {
    if (!LOSSES.includes(systemCode(error))) this.#end(socketError(error, this.target));
  }

  #pull(): void {
    const datagram = this.#queue.shift();
    this.#isWanted = !datagram;
    if (!datagram) return;
    const size = datagram.length + DATAGRAM_OVERHEAD;
    this.#queueSize -= size;
    this.#options.memory?.release(size);
    this.#reading.enqueue(datagram);
  }

  #write(datagram: Uint8Array): Promise<void> {
    try {
      checkBytes(datagram, "A datagram");
    } catch (error) {
      this.#end(error);
      throw error;
    }
    return new Promise((resolve) => {
      this.#finishWrite = resolve;
      this.#port.send(this, datagram).then(resolve, (error) => {
        this.fail(error);
        resolve();
      });
    });
  }

  readonly #end = (reason: unknown = new NetworkError("closed", "The flow is closed")): void => {
    if (!this.#open.delete(this.#end)) return;
    this.#finishWrite?.();
    this.#reading.error(reason);
    this.#writing.error(reason);
    this.#port.delete(this);
    this.#queue.length = 0;
    this.#options.memory?.release(this.#queueSize);
  };
}
