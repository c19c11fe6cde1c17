import { Buffer } from "node:buffer";
import { decodeTftp, encodeTftp } from "../../udp/mod.ts";

/** A TFTP client on a host, to drive a packet at a time or to fetch a whole file. */
export class TftpClient {
  /** What has arrived and was not yet taken, each with the address that it came `from`. */
  packets = [];
  #onPacket = (packet) => this.packets.push(packet);
  #socket;
  #clock;

  constructor(host, clock) {
    this.#socket = host.listenUdp({ port: 0 });
    this.#clock = clock;
    const write = ({ data, address }) => this.#onPacket({ ...decodeTftp(data), from: address });
    this.#socket.readable.pipeTo(new WritableStream({ write }));
  }

  send(packet, address = { hostname: "192.168.86.1", port: 69 }) {
    const data = packet instanceof Uint8Array ? packet : encodeTftp(packet);
    return this.#socket.send({ data, address });
  }

  request(filename, fields = {}) {
    return this.send({ type: "read", filename, mode: "octet", options: {}, ...fields });
  }

  acknowledge({ block = 0, from }) {
    return this.send({ type: "ack", block }, from);
  }

  /** Gives the file and the options agreed, or rejects with the server's message. */
  get(filename, fields) {
    const blocks = [];
    let server, options, cancelTimer;
    const ask = () => {
      cancelTimer = this.#clock.schedule(700, ask);
      this.request(filename, fields);
    };
    ask();
    return new Promise((resolve, reject) => {
      this.#onPacket = (packet) => {
        cancelTimer();
        if (packet.from.port !== (server ??= packet.from.port)) return;
        if (packet.type === "error") return reject(new Error(`${packet.code}: ${packet.message}`));
        this.acknowledge(packet);
        if (packet.type === "option-ack") return void (options = packet.options);
        if (packet.block !== (blocks.length + 1) % 65_536) return;
        blocks.push(packet.payload);
        if (packet.payload.length === Number(options?.blksize ?? 512)) return;
        resolve({ data: new Uint8Array(Buffer.concat(blocks)), options });
      };
    });
  }
}
