// The world beyond the model's gateway: servers that take their time, and say whom they were asked for.
import { Buffer } from "node:buffer";
import { NetworkError } from "../../../mod.ts";
import { bytes, never, pattern } from "../network.ts";

export const Port = {
  /** Says the name that was dialled, then echoes. */
  Echo: 7,
  /** Reads slowly, and keeps what it read under the name that was dialled. */
  Sink: 9,
  /** Never reads. */
  Stall: 10,
  /** Sends for ever. */
  Flood: 19,
  /** Never opens. */
  Hole: 81,
  Closed: 82,
};

/** The longest that a sink leaves its client waiting. */
export const MAX_STALL_MS = 70_000;
export const DATA = pattern(256 * 1024);

export class Outside {
  /** Connections and flows that the gateway has not let go of. */
  open = new Set();
  /** What each sink got, by name. */
  uploads = new Map();
  #flows = 0;
  #sources = new Map();

  constructor(clock, dice) {
    this.delay = () =>
      dice.chance(0.5) ? undefined : new Promise((go) => clock.schedule(dice.int(1, 40), go));
    this.stall = () => new Promise((go) => clock.schedule(dice.pick([5, 500, MAX_STALL_MS]), go));
  }

  /** Takes its time over some names, and leaves their addresses to the gateway. */
  resolver = ({ name }) => name.startsWith("slow") ? never() : this.delay();

  connect = async ({ hostname, port }) => {
    if (port === Port.Hole) return never();
    await this.delay();
    if (port === Port.Closed) throw new NetworkError("refused", "The port is closed");
    if (port === Port.Flood) return this.#streams({ pull: (output) => output.enqueue(DATA) });
    if (port === Port.Stall) return this.#streams({ write: never });
    if (port === Port.Sink) return this.#sink(hostname);
    return this.#streams({
      start: (output) => output.enqueue(bytes(`${hostname}\n`)),
      write: (chunk, output) => (output.enqueue(chunk.slice()), this.delay()),
    });
  };

  /** Echoes each datagram, after the numbers of its flow and of the socket that it came from. */
  connectUdp = async ({ port }, { source }) => {
    await this.delay();
    if (!this.#sources.has(source)) this.#sources.set(source, this.#sources.size);
    const head = Uint16Array.of(this.#flows++, this.#sources.get(source));
    return this.#streams({
      write(data, output) {
        if (port === Port.Hole) return never();
        if (port === Port.Echo) output.enqueue(Buffer.concat([new Uint8Array(head.buffer), data]));
      },
    });
  };

  #sink(name) {
    const upload = { chunks: [], isEnded: false };
    this.uploads.set(name, upload);
    return this.#streams({
      write: (chunk) => upload.chunks.push(chunk.slice()) === 1 ? this.stall() : undefined,
      close: () => upload.isEnded = true,
    });
  }

  /** A server that closes when its client does. */
  #streams({ start, pull, write, close }) {
    let output;
    const end = () => void this.open.delete(streams);
    const streams = {
      readable: new ReadableStream({
        start: (controller) => (output = controller, start?.(output)),
        pull,
        cancel: end,
      }, { highWaterMark: 0 }),
      writable: new WritableStream({
        write: (chunk) => this.open.has(streams) ? write?.(chunk, output) : undefined,
        close: () => {
          close?.();
          if (this.open.delete(streams)) output.close();
        },
      }),
    };
    this.open.add(streams);
    return streams;
  }
}
