import { decodeEthernet, formatMacAddress } from "../../ethernet/mod.ts";
import { ignore } from "../../internal/errors.ts";
import { parseIpv4Address } from "../../ipv4/mod.ts";
import {
  createHost,
  type Lease,
  type Link,
  type LinkListener,
  type Offload,
} from "../../stack/mod.ts";
import { ipv4SourceOf, LoopbackNat } from "./_loopback_nat.ts";
import type { SocketTable } from "./_socket_table.ts";

const LEASE_TIMEOUT_MS = 5000;

/** The gateway's link to a command. It first takes a lease, and then leads to the TAP device. */
export class CommandLink implements Link {
  readonly offload = true;
  readonly offloadIpv6 = true;
  readonly #gatewayAddress: number;
  #gatewayMac: number | undefined;
  #listener!: LinkListener;
  /** Who gets the gateway's frames. */
  #guest: Pick<Link, "send" | "close"> | undefined;
  #nat: LoopbackNat | undefined;
  #isClosed = false;

  constructor(gatewayAddress: string) {
    this.#gatewayAddress = parseIpv4Address(gatewayAddress);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  open(listener: LinkListener): void {
    this.#listener = listener;
  }

  send(frame: Uint8Array, offload?: Offload): boolean {
    const admitted = this.#nat ? this.#nat.inbound(frame, !!offload) : frame;
    return !admitted || !this.#guest || this.#guest.send(admitted, offload);
  }

  close(): void {
    this.#isClosed = true;
    this.#guest?.close();
  }

  /** Ends the link from the guest's side, which leaves the gateway to finish its uploads. */
  hangUp(): void {
    if (!this.#isClosed) this.#listener.closed();
  }

  /** A short-lived host asks in the command's name, so the namespace needs no DHCP client. */
  async requestLease(mac: number): Promise<Lease> {
    const host = createHost({ mac: formatMacAddress(mac) });
    host.attach({
      open: ({ receive, closed }) => {
        const send = (frame: Uint8Array) => {
          // The gateway answers at once, before another guest could pose as it.
          if (ipv4SourceOf(frame) === this.#gatewayAddress) {
            this.#gatewayMac ??= decodeEthernet(frame).source;
          }
          receive(frame);
          return true;
        };
        this.#guest = { send, close: closed };
      },
      send: (frame) => {
        this.#listener.receive(frame);
        return true;
      },
      close: ignore,
    });
    try {
      await host.requestLease({ signal: AbortSignal.timeout(LEASE_TIMEOUT_MS) });
      return host.lease!;
    } catch (cause) {
      throw new Error("The gateway gave the command no DHCP lease", { cause });
    } finally {
      this.#guest = undefined;
      host.close();
    }
  }

  /** From now on frames pass between the gateway and `device`, which closes with this link. */
  handOver(device: Link): void {
    this.#guest = device;
    if (this.#isClosed) return device.close();
    const listener = this.#listener;
    device.open({
      ready: () => listener.ready(),
      closed: (error) => listener.closed(error),
      receive: (frame, offload) => {
        this.#nat?.outbound(frame, !!offload);
        listener.receive(frame, offload);
      },
    });
  }

  /** Lets the gateway, and no other guest, reach servers on the loopback of the guest `address`. */
  translateForLoopback(address: string, sockets: SocketTable): void {
    const gateway = { mac: this.#gatewayMac!, address: this.#gatewayAddress };
    this.#nat = new LoopbackNat(gateway, parseIpv4Address(address), sockets);
  }
}
