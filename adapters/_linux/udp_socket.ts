import type { Address } from "../../internal/streams.ts";
import type { HostUdpSocket, UdpListener } from "../_sockets/types.ts";
import { Ready } from "./epoll.ts";
import { addressOf, loadLibc } from "./libc.ts";
import { watch } from "./loop.ts";
import {
  decodeSocketAddress,
  encodeSocketAddress,
  openSocket,
  setOption,
  SOCK_DGRAM,
  SOCKET_ADDRESS_LENGTH,
  socketCalls,
  takeError,
} from "./socket_calls.ts";
import { Errno, SystemError } from "./system_error.ts";

const MSG_ERRQUEUE = 0x2000;
/** The most datagrams, or errors, that one socket reads in a round of the loop. */
const ROUND_DATAGRAMS = 16;
/** The 64-bit words of `struct msghdr`. */
const Word = { Name: 0, NameLength: 1, Parts: 2, PartCount: 3, Control: 4, ControlLength: 5 };
const MESSAGE_WORDS = 7;
/** The 32-bit word of a control message at which `struct sock_extended_err` has its `errno`. */
const ERRNO_WORD = 4;

/** Where `recvmsg` puts a datagram or an error. All sockets share one. */
class Message {
  readonly data = new Uint8Array(new ArrayBuffer(0x10000));
  readonly peer = new Uint8Array(new ArrayBuffer(SOCKET_ADDRESS_LENGTH));
  readonly control = new Int32Array(new ArrayBuffer(128));
  readonly #part = new BigUint64Array(new ArrayBuffer(16));
  readonly #header = new BigUint64Array(MESSAGE_WORDS);

  constructor() {
    this.#part.set([addressOf(this.data), BigInt(this.data.length)]);
    this.#header[Word.Name] = addressOf(this.peer);
    this.#header[Word.Parts] = addressOf(this.#part);
    this.#header[Word.PartCount] = 1n;
    this.#header[Word.Control] = addressOf(this.control);
  }

  /** Returns the length of `data`, or a negative number if nothing was received. */
  receive(fd: number, flags: number): number {
    this.#header[Word.NameLength] = BigInt(this.peer.byteLength);
    this.#header[Word.ControlLength] = BigInt(this.control.byteLength);
    return socketCalls().recvmsg(fd, this.#header, flags);
  }
}

let sharedMessage: Message | undefined;

/** Opens a UDP socket on the loop. It is told which peer each ICMP error concerns. */
export function openUdp(isIpv6: boolean, listener: UdpListener): HostUdpSocket {
  const { libc, errno } = loadLibc();
  const calls = socketCalls();
  const message = sharedMessage ??= new Message();
  let fd = openSocket(isIpv6, SOCK_DGRAM);
  setOption(fd, isIpv6 ? "IPV6_RECVERR" : "IP_RECVERR", 1);

  function readDatagrams(): void {
    for (let count = 0; count < ROUND_DATAGRAMS; count++) {
      const length = message.receive(fd, 0);
      if (length < 0) return;
      listener.receive(message.data.subarray(0, length), decodeSocketAddress(message.peer));
    }
  }

  function readErrors(): void {
    for (let count = 0; count < ROUND_DATAGRAMS; count++) {
      // An error for which the queue had no room would be reported for ever.
      if (message.receive(fd, MSG_ERRQUEUE) < 0) return void takeError(fd);
      // Other errors, such as a router's, may pass, and must not end a flow (RFC 1122 §3.2.2.1).
      if (message.control[ERRNO_WORD] !== Errno.ECONNREFUSED) continue;
      const peer = decodeSocketAddress(message.peer);
      readDatagrams(); // what the peer sent before it closed its port
      listener.fail(new SystemError(Errno.ECONNREFUSED), peer);
    }
  }

  function send(data: Uint8Array, to: Address): Promise<void> {
    const address = encodeSocketAddress(to);
    const trySending = () =>
      calls.sendto(fd, data, data.length, 0, address, address.length) < 0 ? errno[0] : 0;
    // The first try may only collect an error that concerns another peer.
    const failure = trySending() && trySending();
    return failure ? Promise.reject(new SystemError(failure)) : Promise.resolve();
  }

  try {
    const unwatch = watch(fd, Ready.Read, (events) => {
      if (events & Ready.Error) readErrors();
      if (events & Ready.Read) readDatagrams();
    });
    return {
      send,
      close() {
        unwatch();
        libc.close(fd);
        fd = -1;
      },
    };
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

/** Connecting a UDP socket finds a route, and sends nothing. */
export function checkRoute(target: Address): void {
  const { libc, errno } = loadLibc();
  const address = encodeSocketAddress(target);
  const fd = openSocket(target.hostname.includes(":"), SOCK_DGRAM);
  const failure = socketCalls().connect(fd, address, address.length) < 0 ? errno[0] : 0;
  libc.close(fd);
  if (failure) throw new SystemError(failure);
}
