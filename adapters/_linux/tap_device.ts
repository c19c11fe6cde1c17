// Making and setting up a Linux TAP device. The numbers are those of linux/if_tun.h.

import { asView } from "../../internal/bytes.ts";
import { checkRuntime } from "../_node/runtime.ts";
import { loadLibc, O_CLOEXEC, O_NONBLOCK } from "./libc.ts";
import { SystemError } from "./system_error.ts";

const O_RDWR = 2;
const F_SETFD = 2, F_SETFL = 4, FD_CLOEXEC = 1;
const TUNSETIFF = 0x400454ca, TUNSETOFFLOAD = 0x400454d0;
const IFF_TAP = 2, IFF_NO_PI = 0x1000, IFF_VNET_HDR = 0x4000;
const TUN_F_CSUM = 1, TUN_F_TSO4 = 2, TUN_F_TSO6 = 4;
const IFREQ_LENGTH = 40, IFREQ_FLAGS = 16;

/** Creates the device, or opens a persistent one, and gives its descriptor. */
export function openTapDevice(name: string, offload: boolean): number {
  checkRuntime();
  const { libc, errno } = loadLibc();
  if (typeof name !== "string" || !/^[\w.-]{1,15}$/.test(name)) {
    throw new TypeError(
      `Cannot name a device ${JSON.stringify(name)}: use 1 to 15 plain characters`,
    );
  }
  const encoder = new TextEncoder();
  const request = new Uint8Array(IFREQ_LENGTH);
  encoder.encodeInto(name, request);
  const flags = IFF_TAP | IFF_NO_PI | (offload ? IFF_VNET_HDR : 0);
  asView(request).setUint16(IFREQ_FLAGS, flags, true);

  const fd = libc.open(encoder.encode("/dev/net/tun\0"), O_RDWR | O_CLOEXEC);
  if (fd >= 0 && libc.ioctl(fd, TUNSETIFF, request) >= 0) return fd;
  const cause = new SystemError(errno[0]);
  if (fd >= 0) libc.close(fd);
  const advice = "It takes root or CAP_NET_ADMIN, and a name not in use";
  throw new Error(`Cannot open the TAP device ${name}: ${cause.message}. ${advice}`, { cause });
}

/** Readies an open device for the loop. If it cannot, it closes the device and throws. */
export function setUpTapDevice(fd: number, name: string, offload: boolean): void {
  const { libc, errno } = loadLibc();
  const isSetUp = libc.fcntl(fd, F_SETFD, FD_CLOEXEC) >= 0 &&
    libc.fcntl(fd, F_SETFL, O_NONBLOCK) >= 0 &&
    libc.ioctlValue(fd, TUNSETOFFLOAD, offload ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 : 0) >= 0;
  if (isSetUp) return;
  const cause = new SystemError(errno[0]);
  libc.close(fd);
  throw new Error(`Cannot set up the TAP device ${name}: ${cause.message}`, { cause });
}
