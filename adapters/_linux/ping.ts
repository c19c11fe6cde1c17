// Linux's ping sockets, which need no privilege for the groups in `net.ipv4.ping_group_range`. The
// kernel fills in the identifier and the checksum, and delivers only the replies to this socket.

import { systemCode } from "../_sockets/errors.ts";
import { Ready } from "./epoll.ts";
import { loadLibc } from "./libc.ts";
import { watch } from "./loop.ts";
import {
  encodeSocketAddress,
  openSocket,
  setOption,
  SOCK_DGRAM,
  socketCalls,
  takeError,
} from "./socket_calls.ts";
import { SystemError } from "./system_error.ts";

const ICMP = { protocol: 1, echoRequest: 8, errors: "IP_RECVERR" } as const;
const ICMPV6 = { protocol: 58, echoRequest: 128, errors: "IPV6_RECVERR" } as const;
/** As long as the usual `ping`'s. */
const ECHO_LENGTH = 64;
/** How a kernel or a sandbox says that there are no ping sockets here. */
const NOT_PERMITTED = ["EACCES", "EPERM", "EPROTONOSUPPORT"];

/** Resolves at the reply to one echo request, or at once if ping sockets are not permitted. */
export async function ping(address: string, signal: AbortSignal): Promise<void> {
  const isIpv6 = address.includes(":");
  const { protocol, echoRequest, errors } = isIpv6 ? ICMPV6 : ICMP;
  const { libc, errno } = loadLibc();
  const calls = socketCalls();
  const peer = encodeSocketAddress({ hostname: address, port: 0 });
  const request = new Uint8Array(ECHO_LENGTH).fill(echoRequest, 0, 1);
  let fd: number;
  try {
    fd = openSocket(isIpv6, SOCK_DGRAM, protocol);
  } catch (error) {
    if (NOT_PERMITTED.includes(systemCode(error))) return;
    throw error;
  }

  let unwatch: (() => void) | undefined;
  try {
    setOption(fd, errors, 1);
    const isSent = calls.sendto(fd, request, request.length, 0, peer, peer.length) >= 0;
    if (!isSent) throw new SystemError(errno[0]);
    await new Promise<void>((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
      unwatch = watch(fd, Ready.Read, (events) => {
        if (events & Ready.Error) reject(new SystemError(takeError(fd)));
        else resolve();
      });
    });
  } finally {
    unwatch?.();
    libc.close(fd);
  }
}
