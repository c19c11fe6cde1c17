// What a runtime's or a kernel's sockets must do. Their errors carry the system's `code`.

import type { Address } from "../../internal/streams.ts";

/** A connected TCP socket. It has one read and one write under way at most. */
export interface HostTcpSocket {
  /** Bytes to keep, or `undefined` at the peer's FIN. What came before a reset is read first. */
  read(): Promise<Uint8Array | undefined>;
  /** Resolves once the kernel has all of `chunk`. */
  write(chunk: Uint8Array): Promise<void>;
  closeWrite(): Promise<void>;
  /** Whether the kernel may still hold written bytes, which a reset would discard. */
  isSending(): boolean;
  /** Frees the socket, and leaves the kernel to send what it holds. What is under way settles. */
  close(): void;
  /** Frees the socket and sends RST. What is under way settles. */
  reset(): void;
}

/** What a listening TCP port calls. */
export interface TcpAcceptor {
  /** Clients beyond this many are turned away. */
  maxConnections: number;
  accept(socket: HostTcpSocket, peer: Address): void;
  onError(error: unknown): void;
}

/** A listening TCP port. Closing it leaves its connections open. */
export interface HostTcpListener {
  localAddress: Address;
  close(): void;
}

/** What a UDP socket calls. */
export interface UdpListener {
  /** Hands over a datagram, lent only for the call. */
  receive(data: Uint8Array, from: Address): void;
  /** Says that `peer` cannot be reached or, without one, that the socket is broken. */
  fail(error: unknown, peer?: Address): void;
}

/** A UDP socket on one port, for any peer. */
export interface HostUdpSocket {
  send(data: Uint8Array, to: Address): Promise<void>;
  close(): void;
}

/** One way of opening the host's sockets. */
export interface HostSockets {
  connectTcp(target: Address, signal?: AbortSignal): Promise<HostTcpSocket>;
  /** Fails if the host has no route to `target`, so that another address can be tried. */
  checkRoute(target: Address): void | Promise<void>;
  /** A socket that is given `onlyPeer` will be used for no other. */
  openUdp(isIpv6: boolean, listener: UdpListener, onlyPeer?: Address): HostUdpSocket;
  /** Resolves once `address` has answered an echo request. Only Linux's own sockets have it. */
  ping?(address: string, signal: AbortSignal): Promise<void>;
}
