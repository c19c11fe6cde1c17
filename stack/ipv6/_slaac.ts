import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import {
  ALL_ROUTERS,
  type DiscoveryMessage,
  Icmpv6Type,
  type Ipv6Address,
  isIpv6LinkLocal,
  type PrefixInformation,
  slaacAddress,
} from "../../ipv6/mod.ts";
import type { NetworkInterface } from "../network/_network_interface.ts";
import type { Path } from "../socket/_link_context.ts";
import { hasLinkScope, hasPrefix, isUnicast, LINK_LOCAL_PREFIX } from "./_addresses.ts";
import type { Ipv6Node } from "./_layer.ts";
import { type Ipv6Sender, toGroup } from "./_sender.ts";

/** RFC 4861 §10. */
const SOLICITATIONS = 3;
const SOLICITATION_INTERVAL_MS = 4000;
/** In seconds. */
const TWO_HOURS = 7200;

/** An address that a router has advertised, and that is forgotten when its lifetime runs out. */
class Advertised {
  readonly #clock: Clock;
  #address: Ipv6Address | undefined;
  #expiresAt = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get value(): Ipv6Address | undefined {
    return this.secondsLeft > 0 ? this.#address : undefined;
  }

  get secondsLeft(): number {
    return (this.#expiresAt - this.#clock.now()) / 1000;
  }

  /** The first address to be advertised stays for as long as it is renewed. */
  offer(address: Ipv6Address, lifetime: number): void {
    if ((this.value ?? address) !== address) return;
    this.#address = address;
    this.#expiresAt = this.#clock.now() + lifetime * 1000;
  }
}

/** A host on its link. It configures itself from router advertisements (RFC 4862). */
export class Slaac implements Ipv6Node {
  readonly isRouter = false;
  readonly linkLocal: Ipv6Address;
  readonly address: Advertised;
  readonly router: Advertised;
  readonly dnsServer: Advertised;
  /** Only a prefix of 96 bits is used. */
  readonly nat64Prefix: Advertised;
  readonly #nic: NetworkInterface;
  readonly #sender: Ipv6Sender;
  /** Each is told when there is an address, or why there will be none. */
  readonly #waiters = new Set<(error?: Error) => void>();
  #isOnLink = false;
  #cancelTimer = ignore;

  constructor(nic: NetworkInterface, sender: Ipv6Sender) {
    this.#nic = nic;
    this.#sender = sender;
    this.linkLocal = slaacAddress(LINK_LOCAL_PREFIX, nic.context.mac);
    this.address = new Advertised(nic.clock);
    this.router = new Advertised(nic.clock);
    this.dnsServer = new Advertised(nic.clock);
    this.nat64Prefix = new Advertised(nic.clock);
    this.#solicitAfter(0, SOLICITATIONS);
  }

  owns(address: Ipv6Address): boolean {
    return address === this.linkLocal || address === this.address.value;
  }

  accepts(address: Ipv6Address): boolean {
    return this.owns(address);
  }

  acceptsFrom(address: Ipv6Address): boolean {
    return !this.owns(address);
  }

  isInScope(): boolean {
    return true;
  }

  isNeighbor(address: Ipv6Address): boolean {
    const own = this.address.value;
    return isIpv6LinkLocal(address) ||
      (this.#isOnLink && own !== undefined && hasPrefix(address, own));
  }

  sourceFor(peer: Ipv6Address): Ipv6Address {
    return hasLinkScope(peer) ? this.linkLocal : this.address.value ?? this.linkLocal;
  }

  receiveDiscovery(message: DiscoveryMessage, { remoteAddress }: Path<Ipv6Address>): void {
    // RFC 4861 §6.1.2.
    if (message.type !== Icmpv6Type.RouterAdvertisement || !isIpv6LinkLocal(remoteAddress)) return;
    const { prefixes = [], dnsServers = [], nat64Prefixes = [] } = message.options!;
    this.router.offer(remoteAddress, message.lifetime);
    for (const information of prefixes) this.#takePrefix(information);
    for (const { addresses, lifetime } of dnsServers) {
      for (const address of addresses) this.dnsServer.offer(address, lifetime);
    }
    for (const { prefix, length, lifetime } of nat64Prefixes) {
      if (length === 96) this.nat64Prefix.offer(prefix, lifetime);
    }
    if (this.address.value !== undefined) this.#stopSoliciting();
  }

  /** Solicits until there is an address. Rejects if no router gives one. */
  awaitAddress(signal?: AbortSignal): Promise<void> {
    if (this.#waiters.size === 0) this.#solicitAfter(0, SOLICITATIONS);
    return new Promise((resolve, reject) => {
      const abort = () => settle(signal!.reason);
      const settle = (error?: Error) => {
        this.#waiters.delete(settle);
        signal?.removeEventListener("abort", abort);
        if (error === undefined) resolve();
        else reject(error);
      };
      this.#waiters.add(settle);
      signal?.addEventListener("abort", abort);
    });
  }

  close(error: Error): void {
    this.#stopSoliciting(error);
  }

  /** RFC 4862 §5.5.3. */
  #takePrefix(information: PrefixInformation): void {
    const { prefix, length, onLink, autonomous, validLifetime, preferredLifetime } = information;
    if (!autonomous || length !== 64 || preferredLifetime > validLifetime) return;
    if (!isUnicast(prefix) || isIpv6LinkLocal(prefix)) return;
    const address = slaacAddress(prefix, this.#nic.context.mac);
    // One forged advertisement must not take an address away at once.
    this.address.offer(
      address,
      Math.max(validLifetime, Math.min(this.address.secondsLeft, TWO_HOURS)),
    );
    if (address === this.address.value) this.#isOnLink = onLink;
  }

  #solicitAfter(delayMs: number, left: number): void {
    const { clock, context } = this.#nic;
    this.#cancelTimer();
    this.#cancelTimer = clock.schedule(delayMs, () => {
      if (left === 0) {
        return this.#stopSoliciting(
          new NetworkError("timeout", "No router advertised an IPv6 prefix"),
        );
      }
      this.#solicitAfter(SOLICITATION_INTERVAL_MS, left - 1);
      this.#sender.sendDiscovery(toGroup(this.linkLocal, ALL_ROUTERS), {
        type: Icmpv6Type.RouterSolicitation,
        options: { sourceMac: context.mac },
      });
    });
  }

  #stopSoliciting(error?: Error): void {
    this.#cancelTimer();
    for (const settle of this.#waiters) settle(error);
  }
}
