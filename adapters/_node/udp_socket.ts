import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { networkInterfaces } from "node:os";
import { deno } from "../../internal/deno.ts";
import type { Address } from "../../internal/streams.ts";
import { systemCode } from "../_sockets/errors.ts";
import type { HostUdpSocket, UdpListener } from "../_sockets/types.ts";
import { checkMayBind } from "./permission.ts";

/** Bun and Windows report these on a shared socket too, without saying which peer they concern. */
const ICMP_ERRORS = ["ECONNREFUSED", "ECONNRESET", "EHOSTUNREACH", "ENETUNREACH", "EMSGSIZE"];
/** Loopback and link-local. */
const LOCAL_ADDRESS = /^(127\.|169\.254\.|::1$|fe80:)/i;

/** Opens a UDP socket of the runtime. Only one that has an `onlyPeer` reports ICMP errors. */
export function openUdp(isIpv6: boolean, listener: UdpListener, onlyPeer?: Address): HostUdpSocket {
  const socket = create(isIpv6);
  socket.on("error", (error) => {
    if (onlyPeer || !ICMP_ERRORS.includes(systemCode(error))) listener.fail(error);
  });
  socket.on("message", (data, { address, port }) => {
    listener.receive(data, { hostname: address, port });
  });
  const ready = new Promise<void>((resolve) => {
    socket.once(onlyPeer ? "connect" : "listening", resolve);
  });
  if (onlyPeer) socket.connect(onlyPeer.port, onlyPeer.hostname);
  else socket.bind(0);

  function trySending(data: Uint8Array, to: Address): Promise<void> {
    return new Promise((resolve, reject) => {
      const done = (error: Error | null) => error ? reject(error) : resolve();
      if (onlyPeer) socket.send(data, done);
      else socket.send(data, to.port, to.hostname, done);
    });
  }

  return {
    async send(data, to) {
      await ready;
      if (onlyPeer) return trySending(data, to);
      // The first try may only collect an error that concerns another peer.
      return trySending(data, to).catch(() => trySending(data, to));
    },
    close: () => void socket.close(),
  };
}

/** Connecting a UDP socket finds a route, and sends nothing. */
export async function checkRoute({ hostname, port }: Address): Promise<void> {
  const socket = create(hostname.includes(":"));
  try {
    socket.connect(port, hostname);
    await once(socket, "connect");
  } finally {
    socket.close();
  }
  // Deno only pretends to connect.
  if (deno && lacksFamilyOf(hostname)) throw new Error("The host has no address of that family");
}

/** Whether `address` is beyond the host's links, and none of the host's own in its family is. */
function lacksFamilyOf(address: string): boolean {
  const { state } = deno!.permissions.querySync({ name: "sys", kind: "networkInterfaces" });
  if (state !== "granted" || LOCAL_ADDRESS.test(address)) return false;
  return !Object.values(networkInterfaces()).flat().some((own) =>
    own!.address.includes(":") === address.includes(":") && !LOCAL_ADDRESS.test(own!.address)
  );
}

function create(isIpv6: boolean): Socket {
  checkMayBind({ hostname: isIpv6 ? "::" : "0.0.0.0", port: 0 });
  return createSocket(isIpv6 ? "udp6" : "udp4");
}
