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
  encodeDhcp,
} from "../../udp/mod.ts";
import type { Context } from "../_context.ts";
import { BROADCAST_ADDRESS } from "../_subnet.ts";
import type { PacketWriter } from "../link/_packet_writer.ts";
import { DHCP_CLIENT_PORT, DHCP_SERVER_PORT, readUint32, uint32 } from "./_options.ts";

const { Ack, Discover, Nak, Offer, Request } = DhcpMessageType;
/** How long to wait after each try (RFC 2131 §4.1, from a quicker start). */
const WAITS_MS = [1000, 2000, 4000, 8000, 16_000, 32_000];
const MIN_RENEWAL_MS = 1000;

/** What a host needs to know of its network. Unknown addresses are 0. */
export interface Settings {
  address: number;
  netmask: number;
  router: number;
  dnsServer: number;
}

export interface DhcpClientOptions {
  context: Context;
  packets(): PacketWriter;
  /** Called with each lease, and with nothing when one is lost. */
  configure(settings?: Settings): void;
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
      if (reply && typeOf(reply) === Ack) return this.#apply(reply);
    }
  }

  /** Renews from half-time on, by broadcast, so that any server that knows the lease can answer. */
  async #keep(lease: DhcpMessage, signal: AbortSignal): Promise<never> {
    const { clock } = this.#options.context;
    for (;;) {
      const leaseMs = (readUint32(lease, DhcpOption.LeaseTime) || 0xffff_ffff) * 1000;
      const expiresAt = clock.now() + leaseMs;
      const renewalMs = readUint32(lease, DhcpOption.RenewalTime) * 1000;
      const renewAt = clock.now() +
        (renewalMs > 0 && renewalMs < leaseMs ? renewalMs : leaseMs / 2);
      while (clock.now() < renewAt) await this.#wait(renewAt - clock.now(), signal);
      let reply: DhcpMessage | undefined;
      while (!reply && clock.now() < expiresAt) {
        const waitMs = Math.max((expiresAt - clock.now()) / 2, MIN_RENEWAL_MS);
        const { xid, yourAddress: address } = lease;
        reply = await this.#ask({ type: Request, xid, address, waitMs, signal });
      }
      if (reply && typeOf(reply) === Ack) lease = this.#apply(reply);
      else {
        this.#options.configure();
        // The server may be away for any length of time.
        do reply = await this.#acquire(signal); while (!reply);
        lease = reply;
      }
    }
  }

  #apply(lease: DhcpMessage): DhcpMessage {
    this.#options.configure({
      address: lease.yourAddress,
      netmask: readUint32(lease, DhcpOption.SubnetMask) || 0xffff_ff00,
      router: readUint32(lease, DhcpOption.Router),
      dnsServer: readUint32(lease, DhcpOption.DnsServer),
    });
    return lease;
  }

  /** Sends one message, and gives its answer if that comes in time. */
  #ask(question: Question): Promise<DhcpMessage | undefined> {
    const { type, xid, offer, address = 0, waitMs, signal } = question;
    const clientMac = this.#options.context.mac;
    const options = new Map<number, Uint8Array>([
      [DhcpOption.MessageType, Uint8Array.of(type)],
      [
        DhcpOption.ParameterList,
        Uint8Array.of(DhcpOption.SubnetMask, DhcpOption.Router, DhcpOption.DnsServer),
      ],
    ]);
    if (offer) {
      options.set(DhcpOption.RequestedAddress, uint32(offer.yourAddress));
      options.set(DhcpOption.ServerId, uint32(readUint32(offer, DhcpOption.ServerId)));
    }
    const operation = BootpOperation.Request;
    const message = encodeDhcp({ operation, xid, clientMac, clientAddress: address, options });
    const expected: (number | undefined)[] = type === Discover ? [Offer] : [Ack, Nak];
    const packets = this.#options.packets();
    return this.#wait(waitMs, signal, (resolve) => {
      this.#onReply = (reply) => {
        const isOurs = reply.xid === xid && reply.clientMac === clientMac;
        if (isOurs && expected.includes(typeOf(reply))) resolve(reply);
      };
      packets.sendUdp({
        localAddress: address,
        localPort: DHCP_CLIENT_PORT,
        remoteAddress: BROADCAST_ADDRESS,
        remotePort: DHCP_SERVER_PORT,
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

function typeOf(message: DhcpMessage): number | undefined {
  return message.options.get(DhcpOption.MessageType)?.[0];
}
