import { BROADCAST_MAC } from "../../ethernet/mod.ts";
import { copy } from "../../internal/bytes.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { NetworkError } from "../../internal/errors.ts";
import {
  BootpOperation,
  decodeDhcp,
  type DhcpMessage,
  DhcpMessageType,
  DhcpOption,
  DhcpPort,
  encodeDhcp,
  encodeDhcpUint32,
  getDhcpMessageType,
  getDhcpUint32,
} from "../../udp/mod.ts";
import type { Context } from "../_context.ts";
import { BROADCAST_ADDRESS, isUnicast } from "../_subnet.ts";
import type { PacketSender } from "../socket/_link_context.ts";
import { addressingOf } from "./_offer.ts";

const { Ack, Discover, Nak, Offer, Request } = DhcpMessageType;
/** How long to wait after each try (RFC 2131 §4.1, from a quicker start). */
const WAITS_MS = [1000, 2000, 4000, 8000, 16_000, 32_000];
const MIN_RENEWAL_MS = 1000;
const ENDLESS_SECONDS = 0xffff_ffff;
const WANTED_OPTIONS = [
  DhcpOption.SubnetMask,
  DhcpOption.Router,
  DhcpOption.DnsServer,
  DhcpOption.Mtu,
  DhcpOption.DomainName,
  DhcpOption.SearchList,
];

export interface DhcpClientOptions {
  context: Context;
  packets(): PacketSender;
  /** Called with the acknowledgement of each lease, and with nothing when one is lost. */
  configure(ack?: DhcpMessage): void;
}

/** Takes a lease and keeps it (RFC 2131 §4.4). */
export class DhcpClient {
  readonly #options: DhcpClientOptions;
  #onReply: ((reply: DhcpMessage) => void) | undefined;
  #running = new AbortController();

  constructor(options: DhcpClientOptions) {
    this.#options = options;
  }

  receive(data: Uint8Array): void {
    this.#onReply?.(decodeDhcp(copy(data)));
  }

  /** Resolves once there is a lease, which is then renewed until `stop`. */
  async start(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    this.stop();
    const running = this.#running = new AbortController();
    const abort = () => running.abort(signal!.reason);
    signal?.addEventListener("abort", abort);
    try {
      const lease = await this.#acquire(running.signal);
      if (!lease) throw new NetworkError("timeout", "No DHCP server gave a lease");
      this.#keep(lease, running.signal).catch((error) => {
        if (!running.signal.aborted) this.#options.context.monitor.reportError(error);
      });
    } finally {
      signal?.removeEventListener("abort", abort);
    }
  }

  stop(): void {
    this.#running.abort(new NetworkError("closed", "The DHCP client was stopped"));
  }

  async #acquire(signal: AbortSignal): Promise<DhcpMessage | undefined> {
    for (const waitMs of WAITS_MS) {
      const [xid] = crypto.getRandomValues(new Uint32Array(1));
      const offer = await this.#ask({ type: Discover, xid, waitMs, signal });
      const reply = offer && await this.#ask({ type: Request, xid, offer, waitMs, signal });
      if (isAck(reply)) return this.#apply(reply);
      // A server that offers and then refuses would otherwise be asked without end.
      if (reply) await this.#wait(waitMs, signal);
    }
  }

  async #keep(lease: DhcpMessage, signal: AbortSignal): Promise<never> {
    for (;;) {
      let next = await this.#renew(lease, signal);
      if (!next) this.#options.configure();
      // The server may be away for any length of time.
      while (!next) next = await this.#acquire(signal);
      lease = next;
    }
  }

  /** Renews from half-time on, by broadcast, so that any server that knows the lease can answer. */
  async #renew(lease: DhcpMessage, signal: AbortSignal): Promise<DhcpMessage | undefined> {
    const { clock } = this.#options.context;
    const leaseMs = (getDhcpUint32(lease, DhcpOption.LeaseTime) || ENDLESS_SECONDS) * 1000;
    const renewalMs = (getDhcpUint32(lease, DhcpOption.RenewalTime) ?? 0) * 1000;
    const isRenewalSound = renewalMs > 0 && renewalMs < leaseMs;
    const expiresAt = clock.now() + leaseMs;
    const renewAt = clock.now() + (isRenewalSound ? renewalMs : leaseMs / 2);
    while (clock.now() < renewAt) await this.#wait(renewAt - clock.now(), signal);
    while (clock.now() < expiresAt) {
      const waitMs = Math.max((expiresAt - clock.now()) / 2, MIN_RENEWAL_MS);
      const { xid, yourAddress: address } = lease;
      const reply = await this.#ask({ type: Request, xid, address, waitMs, signal });
      if (reply) return isAck(reply) ? this.#apply(reply) : undefined;
    }
  }

  #apply(lease: DhcpMessage): DhcpMessage {
    this.#options.configure(lease);
    return lease;
  }

  /** Sends one message, and gives its answer if that comes in time. */
  #ask(question: Question): Promise<DhcpMessage | undefined> {
    const { type, xid, offer, address = 0, waitMs, signal } = question;
    const clientMac = this.#options.context.mac;
    const options = new Map<number, Uint8Array>([
      [DhcpOption.MessageType, Uint8Array.of(type)],
      [DhcpOption.ParameterList, Uint8Array.from(WANTED_OPTIONS)],
    ]);
    if (offer) {
      options.set(DhcpOption.RequestedAddress, encodeDhcpUint32(offer.yourAddress));
      const server = offer.options.get(DhcpOption.ServerId);
      if (server) options.set(DhcpOption.ServerId, server);
    }
    const operation = BootpOperation.Request;
    const message = encodeDhcp({ operation, xid, clientMac, clientAddress: address, options });
    const packets = this.#options.packets();
    return this.#wait(waitMs, signal, (resolve) => {
      this.#onReply = (reply) => {
        const isOurs = reply.xid === xid && reply.clientMac === clientMac;
        if (isOurs && isAnswer(reply, type)) resolve(reply);
      };
      packets.sendUdp({
        localAddress: address,
        localPort: DhcpPort.Client,
        remoteAddress: BROADCAST_ADDRESS,
        remotePort: DhcpPort.Server,
        mac: BROADCAST_MAC,
      }, message);
    });
  }

  async #wait(
    timeoutMs: number,
    signal: AbortSignal,
    begin: (resolve: (reply: DhcpMessage) => void) => void = () => {},
  ): Promise<DhcpMessage | undefined> {
    const deadline = { subject: "DHCP", timeoutMs, clock: this.#options.context.clock, signal };
    const reply = await withDeadline(deadline, () => new Promise(begin)).catch(() => undefined);
    signal.throwIfAborted();
    return reply;
  }
}

interface Question {
  type: number;
  xid: number;
  /** The offer being taken up. */
  offer?: DhcpMessage;
  /** The address being renewed. */
  address?: number;
  waitMs: number;
  signal: AbortSignal;
}

/** Whether `reply` answers a message of type `asked`, with an address that a host can have. */
function isAnswer(reply: DhcpMessage, asked: number): boolean {
  const type = getDhcpMessageType(reply);
  if (type === Nak) return asked === Request;
  return type === (asked === Discover ? Offer : Ack) &&
    isUnicast(reply.yourAddress, addressingOf(reply));
}

function isAck(reply: DhcpMessage | undefined): reply is DhcpMessage {
  return reply !== undefined && getDhcpMessageType(reply) === Ack;
}
