import { concat } from "../internal/bytes.ts";
import { checkBytes } from "../internal/checks.ts";
import { ignore, NetworkError } from "../internal/errors.ts";
import { MAX_PAYLOAD_SIZE, NETWORK_ERROR, VOLUNTARY } from "./_constants.ts";
import { WispError } from "./error.ts";
import type { WispPacket } from "./packet.ts";

/** One TCP connection or UDP flow of a session, at either end. */
export interface WispStream {
  /** Whether this is a UDP flow, where each read and write is one datagram. */
  readonly isUdp: boolean;
  /** Whether the flow extension governs this stream, so that `end` reaches the peer. */
  readonly hasFlow: boolean;
  /** False while a client waits for the server to confirm that the target answered. */
  readonly opened: boolean;
  /** Whether the peer ended cleanly: what is left to read is all that it had to say. */
  readonly ended: boolean;
  /** Why the stream is closed, once it is. What had arrived can still be read. */
  readonly error: NetworkError | undefined;
  /** The memory that unread data takes, in bytes. It is 0 only if there is nothing to read. */
  readonly bufferedSize: number;
  /** The most that the next `write` may carry: 0 without credit, or after the end. */
  readonly room: number;
  /** Called when any of the above may have changed, other than by `read` or `write`. */
  onChange: () => void;
  /** Called when unread data reaches its bound: a datagram is dropped, a TCP stream closed. */
  onOverflow: () => void;
  /** Takes data that has arrived, and gives the peer credit for it. */
  read(): Uint8Array | undefined;
  /** Sends one DATA packet. Throws `RangeError` if there is no `room` for it. */
  write(payload: Uint8Array): void;
  /** Says that nothing more will be written. Without `hasFlow`, the peer is not told. */
  end(): void;
  /** Sends CLOSE, unless the stream is closed already. */
  close(reason: number, error?: NetworkError): void;
}

/** What a session's handshake settled, and how its streams reach it. */
export interface Terms {
  send(packet: WispPacket): void;
  streams: Map<number, Stream>;
  maxBufferSize: number;
  /** The DATA packets that a new stream may send. A server has no such limit. */
  packetCredit: number;
  /** How many DATA packets each CONTINUE of ours allows. A client sends none. */
  packetGrant?: number;
  /** The bytes that each side may have outstanding, under the flow extension. */
  flow?: { ours: number; theirs: number };
  /** Called whenever the last stream has closed. */
  onIdle?(): void;
}

/** Smaller chunks are joined as they arrive, or their overhead would dwarf their bytes. */
const MIN_CHUNK_SIZE = 2048;
const MAX_READ_SIZE = 262144;
const MAX_UDP_BUFFER_SIZE = 1048576;
const DATAGRAM_OVERHEAD = 256;
/** Enough to make progress, and less than wisp-js drains between two CONTINUE packets. */
const UNDERFLOW_CREDIT = 16;

export class Stream implements WispStream {
  readonly isUdp: boolean;
  readonly hasFlow: boolean;
  opened = true;
  ended = false;
  error: NetworkError | undefined;
  bufferedSize = 0;
  onChange = ignore;
  onOverflow = ignore;

  readonly #id: number;
  readonly #terms: Terms;
  /** Our window under the flow extension, and otherwise 0. */
  readonly #window: number;
  readonly #overhead: number;
  readonly #chunks: Uint8Array[] = [];
  /** What we may send: bytes under the flow extension, and otherwise packets. */
  #credit: number;
  /** What the peer has not been given back yet, in the same unit. */
  #owed = 0;
  #sentEnd = false;

  constructor(id: number, isUdp: boolean, terms: Terms) {
    const flow = isUdp ? undefined : terms.flow;
    this.isUdp = isUdp;
    this.hasFlow = !!flow;
    this.#id = id;
    this.#terms = terms;
    this.#window = flow?.ours ?? 0;
    this.#overhead = isUdp ? DATAGRAM_OVERHEAD : 0;
    this.#credit = isUdp ? Infinity : flow?.theirs ?? terms.packetCredit;
    terms.streams.set(id, this);
  }

  get room(): number {
    if (this.error || this.#sentEnd || !this.#credit) return 0;
    return this.hasFlow ? Math.min(this.#credit, MAX_PAYLOAD_SIZE) : MAX_PAYLOAD_SIZE;
  }

  write(payload: Uint8Array): void {
    const { length } = checkBytes(payload, "payload");
    if (this.room < (length || 1)) throw new RangeError("No room on the Wisp stream");
    this.#credit -= this.hasFlow ? length : 1;
    this.#terms.send({ type: "data", streamId: this.#id, payload });
  }

  read(): Uint8Array | undefined {
    const chunks = this.#chunks;
    if (!chunks.length) return;
    let size = chunks[0].length;
    let count = 1;
    while (!this.isUdp && size < MAX_READ_SIZE && chunks[count]) size += chunks[count++].length;
    const chunk = count > 1 ? concat(chunks.splice(0, count)) : chunks.shift();
    this.bufferedSize -= size + this.#overhead;
    if (this.hasFlow) this.#owed += size;
    this.#grant();
    return chunk;
  }

  end(): void {
    if (!this.hasFlow || this.error || this.#sentEnd) return;
    this.#sentEnd = true;
    this.#terms.send({ type: "end", streamId: this.#id });
  }

  close(reason: number, error?: NetworkError): void {
    if (this.error) return;
    this.#terms.send({ type: "close", streamId: this.#id, reason });
    this.drop(error ?? new WispError(reason));
  }

  /** Closes without telling the peer. */
  drop(error: NetworkError): void {
    this.error ??= error;
    this.#terms.streams.delete(this.#id);
    this.onChange();
    if (!this.#terms.streams.size) this.#terms.onIdle?.();
  }

  receive(packet: WispPacket): void {
    switch (packet.type) {
      case "close":
        // Under the flow extension only END is a clean end.
        this.ended ||= !this.hasFlow && packet.reason === VOLUNTARY;
        return this.drop(new WispError(packet.reason));
      case "data":
        if (!this.ended) this.#keep(packet.payload);
        break;
      case "continue":
        this.opened = true;
        if (!this.hasFlow && this.#credit < Infinity) this.#replaceCredit(packet.credit);
        break;
      case "window":
        if (this.hasFlow) this.#credit += packet.credit;
        break;
      case "end":
        if (this.hasFlow) this.opened = this.ended = true;
    }
    this.onChange();
  }

  #replaceCredit(credit: number): void {
    const initial = this.#terms.packetCredit;
    // wisp-js sends a negative number when its queue is overfull.
    const underflowed = credit > initial && credit >= 2 ** 31;
    this.#credit = underflowed ? Math.min(initial, UNDERFLOW_CREDIT) : credit;
  }

  #keep(payload: Uint8Array): void {
    const chunks = this.#chunks;
    const size = payload.length + this.#overhead;
    const limit = this.isUdp ? MAX_UDP_BUFFER_SIZE : this.#window || this.#terms.maxBufferSize;
    this.opened = true;
    if (this.bufferedSize + size > limit) {
      this.onOverflow();
      if (this.isUdp) return;
      return this.close(NETWORK_ERROR, new NetworkError("limit", "Wisp stream passed its buffer"));
    }
    if (!this.isUdp && chunks.length && chunks.at(-1)!.length + size < MIN_CHUNK_SIZE) {
      payload = concat([chunks.pop()!, payload]);
    }
    if (this.isUdp || payload.length) chunks.push(payload);
    this.bufferedSize += size;
    if (!this.hasFlow && !this.isUdp) this.#owed++;
    this.#grant();
  }

  #grant(): void {
    const { packetGrant = Infinity, send } = this.#terms;
    const owed = this.#owed;
    // CONTINUE replaces the peer's credit, so it is exact only once all of that has been used.
    const isContinueDue = owed >= packetGrant && !this.bufferedSize;
    const isDue = this.hasFlow ? owed >= this.#window / 4 : isContinueDue;
    if (!isDue || this.error) return;
    this.#owed = 0;
    if (this.hasFlow) send({ type: "window", streamId: this.#id, credit: owed });
    else send({ type: "continue", streamId: this.#id, credit: packetGrant });
  }
}
