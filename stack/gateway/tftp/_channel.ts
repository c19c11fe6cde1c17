import type { Clock } from "../../../internal/clock.ts";
import { ignore } from "../../../internal/errors.ts";
import { decodeTftp, encodeTftp, type TftpPacket } from "../../../udp/mod.ts";
import type { UdpFlow } from "../../socket/types.ts";

/** How often a packet is sent before its client counts as gone. */
const MAX_SENDS = 20;

/** Decodes a client's datagram, unless it is malformed. */
export function tryDecode(data: Uint8Array): TftpPacket | undefined {
  try {
    return decodeTftp(data);
  } catch {
    return undefined;
  }
}

/** The port of one transfer. It has one packet under way at a time, and repeats it on a timer. */
export class Channel {
  /** Whether the client has acknowledged any packet. */
  wasAcknowledged = false;
  readonly #flow: UdpFlow;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #clock: Clock;
  #awaited: { block: number; settle(isAcknowledged: boolean): void } | undefined;

  /** `onEnd` is called once the client gives up, or the flow ends. */
  constructor(flow: UdpFlow, clock: Clock, onEnd: () => void) {
    this.#flow = flow;
    this.#writer = flow.writable.getWriter();
    this.#clock = clock;
    this.#listen().catch(ignore).finally(onEnd);
  }

  /** Resolves to whether the client acknowledged `packet`. */
  async deliver(packet: TftpPacket, timeoutMs: number): Promise<boolean> {
    const bytes = encodeTftp(packet);
    const block = packet.type === "data" ? packet.block : 0;
    let cancelTimer = ignore;
    const isAcknowledged = await new Promise<boolean>((settle) => {
      const awaited = this.#awaited = { block, settle };
      const send = (count: number) => {
        if (count > MAX_SENDS) return settle(false);
        // The write waits while the link is full, so a paused guest does not time out.
        this.#writer.write(bytes).then(() => {
          if (this.#awaited !== awaited) return;
          cancelTimer = this.#clock.schedule(timeoutMs, () => send(count + 1));
        }, () => settle(false));
      };
      send(1);
    });
    this.#awaited = undefined;
    cancelTimer();
    return isAcknowledged;
  }

  /** Closes the port, after sending any `packet` once. */
  close(packet?: TftpPacket): void {
    this.#awaited?.settle(false);
    if (packet) this.#writer.write(encodeTftp(packet)).catch(ignore);
    this.#flow.close();
  }

  async #listen(): Promise<void> {
    const reader = this.#flow.readable.getReader();
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      const packet = tryDecode(next.value);
      if (packet?.type === "error") return;
      // Answering a repeated ACK would double every later block (RFC 1123 §4.2.3.1).
      if (packet?.type !== "ack" || packet.block !== this.#awaited?.block) continue;
      this.wasAcknowledged = true;
      this.#awaited.settle(true);
    }
  }
}
