// The system calls on sockets. The numbers are those of sys/socket.h and netinet/.

import { asView } from "../../internal/bytes.ts";
import { formatIpv6, parseIpv6 } from "../../internal/ipv6_text.ts";
import type { Address } from "../../internal/streams.ts";
import { parseIpv4Address } from "../../ipv4/mod.ts";
import { loadLibc, loadSymbols, O_CLOEXEC, O_NONBLOCK } from "./libc.ts";
import { SystemError } from "./system_error.ts";

export interface SocketCalls {
  socket(family: number, type: number, protocol: number): number;
  connect(fd: number, address: Uint8Array, length: number): number;
  shutdown(fd: number, how: number): number;
  setsockopt(fd: number, level: number, name: number, value: Int32Array, length: number): number;
  getsockopt(fd: number, level: number, name: number, value: Int32Array, size: Int32Array): number;
  send(fd: number, data: Uint8Array, length: number, flags: number): number;
  recv(fd: number, buffer: Uint8Array, length: number, flags: number): number;
  sendto(
    fd: number,
    data: Uint8Array,
    length: number,
    flags: number,
    address: Uint8Array,
    addressLength: number,
  ): number;
  recvmsg(fd: number, message: BigUint64Array, flags: number): number;
}

const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  send: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  recv: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "u32", "i32", "buffer", "u32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
};

export const SOCK_STREAM = 1, SOCK_DGRAM = 2;
const AF_INET = 2, AF_INET6 = 10;

/** Each option's level and name. */
const OPTIONS = {
  SO_ERROR: [1, 4],
  SO_KEEPALIVE: [1, 9],
  SO_LINGER: [1, 13],
  TCP_NODELAY: [6, 1],
  IP_RECVERR: [0, 11],
  IPV6_RECVERR: [41, 25],
};

/** Bytes of `struct sockaddr_in` and `sockaddr_in6`. The longer serves for both. */
const Field = { Family: 0, Port: 2, Ipv4: 4, Ipv6: 8 };
export const SOCKET_ADDRESS_LENGTH = 28;

let calls: SocketCalls | undefined;

export function socketCalls(): SocketCalls {
  return calls ??= loadSymbols<SocketCalls>(SYMBOLS);
}

/** Gives the descriptor of a new socket that never blocks. */
export function openSocket(isIpv6: boolean, type: number, protocol = 0): number {
  const { errno } = loadLibc();
  const fd = socketCalls().socket(
    isIpv6 ? AF_INET6 : AF_INET,
    type | O_NONBLOCK | O_CLOEXEC,
    protocol,
  );
  if (fd < 0) throw new SystemError(errno[0]);
  return fd;
}

export function setOption(fd: number, option: keyof typeof OPTIONS, ...words: number[]): void {
  const [level, name] = OPTIONS[option];
  socketCalls().setsockopt(fd, level, name, Int32Array.from(words), 4 * words.length);
}

/** Takes the socket's pending `errno`, which is 0 if it has none. */
export function takeError(fd: number): number {
  const [level, name] = OPTIONS.SO_ERROR;
  const value = new Int32Array(1);
  socketCalls().getsockopt(fd, level, name, value, Int32Array.of(4));
  return value[0];
}

/** Throws unless `hostname` is an IP address. */
export function encodeSocketAddress({ hostname, port }: Address): Uint8Array {
  const bytes = new Uint8Array(SOCKET_ADDRESS_LENGTH);
  const view = asView(bytes);
  const groups = parseIpv6(hostname);
  view.setUint16(Field.Family, groups ? AF_INET6 : AF_INET, true);
  view.setUint16(Field.Port, port);
  if (groups) groups.forEach((group, index) => view.setUint16(Field.Ipv6 + 2 * index, group));
  else view.setUint32(Field.Ipv4, parseIpv4Address(hostname));
  return bytes;
}

export function decodeSocketAddress(bytes: Uint8Array): Address {
  const view = asView(bytes);
  const port = view.getUint16(Field.Port);
  if (view.getUint16(Field.Family, true) === AF_INET) {
    return { hostname: bytes.subarray(Field.Ipv4, Field.Ipv4 + 4).join("."), port };
  }
  const groups = Array.from({ length: 8 }, (_, index) => view.getUint16(Field.Ipv6 + 2 * index));
  return { hostname: formatIpv6(groups), port };
}
