// Gives the flows of one guest's socket one outside port, and sorts what arrives there (RFC 4787).

import type { Address } from "../../internal/streams.ts";
import type { HostSockets, HostUdpSocket, UdpListener } from "./types.ts";

/** A flow, as its port sees it. Datagrams are lent only for the call. */
export interface PortUser {
  readonly target: Address;
  receive(data: Uint8Array): void;
  receiveFromOtherPort(data: Uint8Array, port: number): void;
  fail(error: unknown): void;
}

/** Runtimes differ on whether a link-local sender has its zone, and on how that is spelt. */
const withoutZone = ({ hostname }: Address) => hostname.split("%")[0];

/** One socket of the host, which lasts as long as it has flows. */
export class UdpPort implements UdpListener {
  readonly #socket: HostUdpSocket;
  readonly #onClose: () => void;
  /** The flows to each address, and when each last wrote: 0 if it has not. */
  readonly #users = new Map<string, Map<PortUser, number>>();
  #writes = 0;

  constructor(open: (listener: UdpListener) => HostUdpSocket, onClose: () => void) {
    this.#socket = open(this);
    this.#onClose = onClose;
  }

  add(user: PortUser): void {
    const address = withoutZone(user.target);
    this.#users.set(address, (this.#users.get(address) ?? new Map()).set(user, 0));
  }

  delete(user: PortUser): void {
    const address = withoutZone(user.target);
    const users = this.#users.get(address)!;
    users.delete(user);
    if (users.size === 0) this.#users.delete(address);
    if (this.#users.size > 0) return;
    this.#socket.close();
    this.#onClose();
  }

  send(user: PortUser, data: Uint8Array): Promise<void> {
    this.#users.get(withoutZone(user.target))!.set(user, ++this.#writes);
    return this.#socket.send(data, user.target);
  }

  /** Filters by address (§5). Where two names share one, the flow that wrote last is answered. */
  receive(data: Uint8Array, from: Address): void {
    const users = this.#users.get(withoutZone(from));
    if (!users) return;
    const exact = lastToWrite(users, from.port);
    if (exact) exact.receive(data);
    else lastToWrite(users)?.receiveFromOtherPort(data, from.port);
  }

  fail(error: unknown, peer?: Address): void {
    const groups = peer ? [this.#users.get(withoutZone(peer))] : [...this.#users.values()];
    for (const user of groups.flatMap((users) => [...users?.keys() ?? []])) {
      if (!peer || user.target.port === peer.port) user.fail(error);
    }
  }
}

/** Of the `users` that have written, to `port` if one is given, the last to do so. */
function lastToWrite(users: Map<PortUser, number>, port?: number): PortUser | undefined {
  let last: PortUser | undefined;
  let latest = 0;
  for (const [user, wroteAt] of users) {
    if (wroteAt <= latest || (port && user.target.port !== port)) continue;
    last = user;
    latest = wroteAt;
  }
  return last;
}

/** The open ports of one dialler. */
export class UdpPorts {
  readonly #sockets: HostSockets;
  readonly #ipv4 = new Map<object, UdpPort>();
  readonly #ipv6 = new Map<object, UdpPort>();

  constructor(sockets: HostSockets) {
    this.#sockets = sockets;
  }

  /** Adds `user` to the port of `source`, or without one to a port of its own. */
  join(user: PortUser, source: object | undefined): UdpPort {
    const isIpv6 = user.target.hostname.includes(":");
    const ports = isIpv6 ? this.#ipv6 : this.#ipv4;
    const owner = source ?? user;
    const open = (listener: UdpListener) =>
      this.#sockets.openUdp(isIpv6, listener, source ? undefined : user.target);
    const port = ports.get(owner) ?? new UdpPort(open, () => ports.delete(owner));
    ports.set(owner, port);
    port.add(user);
    return port;
  }
}
