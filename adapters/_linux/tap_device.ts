// A Linux TAP device through libc. Of the ways that Deno offers, this one moves the most frames.

import { asView } from "../../internal/bytes.ts";
import { type Libc, loadLibc } from "./libc.ts";
import { Outbox } from "./outbox.ts";

const O_RDWR = 2, O_NONBLOCK = 0x800, O_CLOEXEC = 0x80000;
const TUNSETIFF = 0x400454ca, TUNSETOFFLOAD = 0x400454d0;
const IFF_TAP = 2, IFF_NO_PI = 0x1000, IFF_VNET_HDR = 0x4000;
const TUN_F_CSUM = 1, TUN_F_TSO4 = 2;
const POLLIN = 1, POLLERR = 8;
const IFREQ_LENGTH = 40, IFREQ_FLAGS = 16;

/** An open TAP device. Each read or write is one frame. */
export class TapDevice {
  readonly outbox: Outbox;
  readonly #libc: Libc;
  readonly #fd: number;
  /** Written to on closing, to end a `poll` that is under way. */
  readonly #wakeFd: number;

  /** Creates the device, or opens a persistent one. */
  constructor(name: string, offload: boolean) {
    const { libc, ffi } = loadLibc();
    if (!/^[\w.-]{1,15}$/.test(name)) {
      throw new TypeError(
        `Cannot name a device ${JSON.stringify(name)}: use 1 to 15 plain characters`,
      );
    }
    this.#libc = libc;
    const errno = new ffi.UnsafePointerView(libc.__errno_location());
    const encoder = new TextEncoder();
    const request = new Uint8Array(IFREQ_LENGTH);
    encoder.encodeInto(name, request);
    asView(request).setUint16(
      IFREQ_FLAGS,
      IFF_TAP | IFF_NO_PI | (offload ? IFF_VNET_HDR : 0),
      true,
    );

    const fd = this.#fd = libc.open(
      encoder.encode("/dev/net/tun\0"),
      O_RDWR | O_NONBLOCK | O_CLOEXEC,
    );
    if (
      fd < 0 || libc.ioctl(fd, TUNSETIFF, request) < 0 ||
      libc.ioctlValue(fd, TUNSETOFFLOAD, offload ? TUN_F_CSUM | TUN_F_TSO4 : 0) < 0 ||
      (this.#wakeFd = libc.eventfd(0, O_CLOEXEC)) < 0
    ) {
      const reason = ffi.UnsafePointerView.getCString(libc.strerror(errno.getInt32()));
      if (fd >= 0) libc.close(fd);
      throw new Error(
        `Cannot open the TAP device ${name}: ${reason}. It takes root or CAP_NET_ADMIN, and a name not in use`,
      );
    }
    this.outbox = new Outbox(fd);
  }

  /** Returns the frame's length, or a negative number if none waits. */
  read(buffer: Uint8Array): number {
    return this.#libc.read(this.#fd, buffer, buffer.length);
  }

  /** Waits for a frame or for `interrupt`. Resolves to false if the device was deleted. */
  async wait(): Promise<boolean> {
    const fds = Int32Array.of(this.#fd, POLLIN, this.#wakeFd, POLLIN);
    await this.#libc.poll(fds, 2, -1);
    return (fds[1] >> 16 & POLLERR) === 0;
  }

  interrupt(): void {
    this.#libc.write(this.#wakeFd, Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), 8);
  }

  /** Not while a `wait` is under way. */
  close(): void {
    this.outbox.close();
    this.#libc.close(this.#fd);
    this.#libc.close(this.#wakeFd);
  }
}
