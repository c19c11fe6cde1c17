import { FD_CLOEXEC, ints, readText, tryCall } from "./_system.ts";

const F_GETFD = 1, SOL_SOCKET = 1, SO_DOMAIN = 39, AF_UNIX = 1;

/**
 * The descriptors that a child would inherit, and that lead into the host's network. Files, pipes
 * and Unix sockets are handed on, as `make` and a shell's `<(…)` need.
 */
export function hostNetworkDescriptors(): number[] {
  const [, tableSize] = /^FDSize:\s*(\d+)/m.exec(readText("/proc/self/status")) ?? [];
  if (!tableSize) throw new Error("/proc is not mounted");
  const found = [];
  for (let fd = 3; fd < Number(tableSize); fd++) {
    const flags = tryCall("fcntl", fd, F_GETFD);
    const isInherited = flags >= 0 && (flags & FD_CLOEXEC) === 0;
    if (isInherited && (isNetworkSocket(fd) || isNetworkDevice(fd))) found.push(fd);
  }
  return found;
}

function isNetworkSocket(fd: number): boolean {
  const [[memory, domain], [length]] = [ints(0), ints(4)];
  const isSocket = tryCall("getsockopt", fd, SOL_SOCKET, SO_DOMAIN, memory, length) === 0;
  return isSocket && domain[0] !== AF_UNIX;
}

function isNetworkDevice(fd: number): boolean {
  const path = new Uint8Array(64);
  tryCall("readlink", `/proc/self/fd/${fd}`, path, path.length);
  return /^\/dev\/(net\/tun|tap\d|ppp|vhost-net)/.test(new TextDecoder().decode(path));
}
