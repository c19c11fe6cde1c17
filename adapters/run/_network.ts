import { asView, concat } from "../../internal/bytes.ts";
import { setUint48 } from "../../internal/uint48.ts";
import { explainTun, explainUserNamespaces } from "./_advice.ts";
import type { Lease } from "./_lease.ts";
import type { Namespace } from "./_namespace.ts";
import { call, O_CLOEXEC, O_RDWR, O_WRONLY } from "./_system.ts";

export const DEVICE_NAME = "eth0";
const AF_INET = 2, SOCK_DGRAM = 2, SOCK_CLOEXEC = 0x80000, ARPHRD_ETHER = 1;
const TUNSETIFF = 0x400454ca, IFF_TAP = 2, IFF_NO_PI = 0x1000, IFF_VNET_HDR = 0x4000;
const SIOCADDRT = 0x890b, SIOCSIFFLAGS = 0x8914, SIOCSIFADDR = 0x8916, SIOCSIFNETMASK = 0x891c;
const SIOCSIFMTU = 0x8922, SIOCSIFHWADDR = 0x8924;
const IFF_UP = 1, IFF_MULTICAST = 0x1000, RTF_UP = 1, RTF_GATEWAY = 2;

/** Makes the namespace's TAP device, and gives the helper's descriptor for it. */
export async function createDevice(inside: Namespace): Promise<number> {
  const tap = await inside.call("open", "/dev/net/tun", O_RDWR | O_CLOEXEC).catch((error) => {
    throw error.code ? explainTun(error) : error;
  });
  const request = ifreq(DEVICE_NAME, integer(IFF_TAP | IFF_NO_PI | IFF_VNET_HDR));
  // This is the first use of the namespace's powers, which AppArmor may have taken away.
  await inside.call("ioctl", tap, TUNSETIFF, request).catch((error) => {
    throw explainUserNamespaces(error);
  });
  return tap;
}

/** Brings loopback and the device up, with the lease's address and a default route. */
export async function configureNetwork(inside: Namespace, lease: Lease): Promise<void> {
  const gid = call("getegid");
  await trySetting(inside, "ipv4/ping_group_range", `${gid} ${gid}`);
  // The gateway has no IPv6, so programs should not find an address to try it from.
  await trySetting(inside, `ipv6/conf/${DEVICE_NAME}/disable_ipv6`, "1");

  const socket = await inside.call("socket", AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  const steps: [request: number, argument: Uint8Array][] = [
    [SIOCSIFFLAGS, ifreq("lo", integer(IFF_UP))],
    [SIOCSIFHWADDR, ifreq(DEVICE_NAME, hardwareAddress(lease.mac))],
    [SIOCSIFMTU, ifreq(DEVICE_NAME, integer(lease.mtu))],
    [SIOCSIFADDR, ifreq(DEVICE_NAME, socketAddress(lease.address))],
    [SIOCSIFNETMASK, ifreq(DEVICE_NAME, socketAddress(lease.netmask))],
    [SIOCSIFFLAGS, ifreq(DEVICE_NAME, integer(IFF_UP | IFF_MULTICAST))],
    [SIOCADDRT, defaultRoute(lease.router)],
  ];
  for (const step of steps) await inside.call("ioctl", socket, ...step);
}

/** A container may keep these read-only, and the network works without them. */
async function trySetting(inside: Namespace, name: string, value: string): Promise<void> {
  const fd = await inside.tryCall("open", `/proc/sys/net/${name}`, O_WRONLY | O_CLOEXEC) ?? -1;
  if (fd >= 0) await inside.tryCall("write", fd, value, value.length);
}

function ifreq(name: string, value: Uint8Array): Uint8Array {
  const request = new Uint8Array(40);
  new TextEncoder().encodeInto(name, request);
  request.set(value, 16);
  return request;
}

function integer(value: number): Uint8Array {
  return new Uint8Array(Int32Array.of(value).buffer);
}

function hardwareAddress(mac: number): Uint8Array {
  const bytes = Uint8Array.of(ARPHRD_ETHER, 0, 0, 0, 0, 0, 0, 0);
  setUint48(asView(bytes), 2, mac);
  return bytes;
}

function socketAddress(address: number): Uint8Array {
  const bytes = new Uint8Array(16);
  bytes[0] = AF_INET;
  asView(bytes).setUint32(4, address);
  return bytes;
}

/** An `rtentry`: padding, the destination, the router, the mask, the flags, and fields left 0. */
function defaultRoute(router: number): Uint8Array {
  const addresses = [0, router, 0].map(socketAddress);
  return concat([
    new Uint8Array(8),
    ...addresses,
    integer(RTF_UP | RTF_GATEWAY),
    new Uint8Array(60),
  ]);
}
