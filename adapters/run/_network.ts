import { setTimeout as sleep } from "node:timers/promises";
import { asView, concat } from "../../internal/bytes.ts";
import { formatIpv6 } from "../../internal/ipv6_text.ts";
import { setUint48 } from "../../internal/uint48.ts";
import { parseIpv4Address } from "../../ipv4/mod.ts";
import type { Lease } from "../../stack/mod.ts";
import { explainTun, explainUserNamespaces } from "./_advice.ts";
import type { Namespace } from "./_namespace.ts";
import { call, O_CLOEXEC, O_RDWR, O_WRONLY, readText } from "./_system.ts";

export const DEVICE_NAME = "eth0";
const AF_INET = 2, SOCK_DGRAM = 2, SOCK_CLOEXEC = 0x80000, ARPHRD_ETHER = 1;
const TUNSETIFF = 0x400454ca, IFF_TAP = 2, IFF_NO_PI = 0x1000, IFF_VNET_HDR = 0x4000;
const SIOCADDRT = 0x890b, SIOCSIFFLAGS = 0x8914, SIOCSIFADDR = 0x8916, SIOCSIFNETMASK = 0x891c;
const SIOCSIFMTU = 0x8922, SIOCSIFHWADDR = 0x8924;
const IFF_UP = 1, IFF_MULTICAST = 0x1000, RTF_UP = 1, RTF_GATEWAY = 2, IFA_F_TENTATIVE = 0x40;
/** Long enough for duplicate address detection, where that cannot be turned off. */
const SLAAC_TIMEOUT_MS = 5000;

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

/** Makes the kernel's settings, which must precede `configureNetwork`. */
export async function applySysctls(inside: Namespace, hasIpv6: boolean): Promise<void> {
  const gid = call("getegid");
  await trySysctl(inside, "ipv4/ping_group_range", `${gid} ${gid}`);
  await trySysctl(inside, "ipv4/ip_unprivileged_port_start", "0");
  if (hasIpv6) {
    // Duplicate address detection would keep each new address from use for a second or two.
    await trySysctl(inside, `ipv6/conf/${DEVICE_NAME}/accept_dad`, "0");
    await trySysctl(inside, `ipv6/conf/${DEVICE_NAME}/router_solicitation_delay`, "0");
  } else {
    // Programs should not find an address to try IPv6 from.
    await trySysctl(inside, `ipv6/conf/${DEVICE_NAME}/disable_ipv6`, "1");
  }
}

/** Has the kernel take packets for its loopback from the device. Resolves to whether it will. */
export async function routeLoopback(inside: Namespace): Promise<boolean> {
  const set = (name: string, value: string) =>
    trySysctl(inside, `ipv4/conf/${DEVICE_NAME}/${name}`, value);
  // ARP must not mention the loopback, and a source route must not lead another guest to it.
  return await set("arp_announce", "2") && await set("arp_ignore", "1") &&
    await set("accept_source_route", "0") && await set("route_localnet", "1");
}

/** Brings loopback and the device up, with the lease's address and a default route. */
export async function configureNetwork(
  inside: Namespace,
  mac: number,
  lease: Lease,
): Promise<void> {
  const socket = await inside.call("socket", AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  const steps: [request: number, argument: Uint8Array][] = [
    [SIOCSIFFLAGS, ifreq("lo", integer(IFF_UP))],
    [SIOCSIFHWADDR, ifreq(DEVICE_NAME, hardwareAddress(mac))],
    [SIOCSIFMTU, ifreq(DEVICE_NAME, integer(lease.mtu ?? 1500))],
    [SIOCSIFADDR, ifreq(DEVICE_NAME, socketAddress(lease.address))],
    [SIOCSIFNETMASK, ifreq(DEVICE_NAME, socketAddress(lease.netmask))],
    [SIOCSIFFLAGS, ifreq(DEVICE_NAME, integer(IFF_UP | IFF_MULTICAST))],
    [SIOCADDRT, defaultRoute(lease.router!)],
  ];
  for (const step of steps) await inside.call("ioctl", socket, ...step);
}

/**
 * Waits until the kernel has made itself an IPv6 address from the gateway's advertisement, and
 * gives its global addresses. A kernel with IPv6 turned off has none, and is not waited for.
 */
export async function awaitIpv6Addresses(pid: number): Promise<string[]> {
  const deadline = performance.now() + SLAAC_TIMEOUT_MS;
  for (;; await sleep(1)) {
    const table = readText(`/proc/${pid}/net/if_inet6`);
    const addresses = [...table.matchAll(/^(\w{32}) \w+ \w+ 00 (\w+) /gm)]
      .filter(([, , flags]) => (parseInt(flags, 16) & IFA_F_TENTATIVE) === 0)
      .map(([, hex]) => formatIpv6(hex.match(/..../g)!.map((group) => parseInt(group, 16))));
    if (addresses.length > 0 || table === "" || performance.now() > deadline) return addresses;
  }
}

/** A container may keep these read-only, and the network works without them. */
async function trySysctl(inside: Namespace, name: string, value: string): Promise<boolean> {
  const fd = await inside.tryCall("open", `/proc/sys/net/${name}`, O_WRONLY | O_CLOEXEC) ?? -1;
  return fd >= 0 && await inside.tryCall("write", fd, value, value.length) === value.length;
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

function socketAddress(address: string): Uint8Array {
  const bytes = new Uint8Array(16);
  bytes[0] = AF_INET;
  asView(bytes).setUint32(4, parseIpv4Address(address));
  return bytes;
}

/** An `rtentry`: padding, the destination, the router, the mask, the flags, and fields left 0. */
function defaultRoute(router: string): Uint8Array {
  const addresses = ["0.0.0.0", router, "0.0.0.0"].map(socketAddress);
  return concat([
    new Uint8Array(8),
    ...addresses,
    integer(RTF_UP | RTF_GATEWAY),
    new Uint8Array(60),
  ]);
}
