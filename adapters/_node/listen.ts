import { createSocket, type Socket } from "node:dgram";
import type { AddressInfo, Server } from "node:net";
import { checkRange, checkType } from "../../internal/checks.ts";
import { messageOf } from "../../internal/errors.ts";
import { withPort } from "../../internal/hosts.ts";
import type { Address } from "../../internal/streams.ts";
import { systemCode } from "../_sockets/errors.ts";
import { keepAccepting } from "./descriptors.ts";
import { checkMayBind } from "./permission.ts";

/** Starts `server`, and gives the address that it got. A lack of descriptors is an `"error"` event. */
export function listen(server: Server, hostname: string, port: number): Promise<Address> {
  return new Promise((resolve, reject) => {
    checkAddress(hostname, port);
    server.once("error", (cause) => reject(listenError(hostname, port, cause)));
    server.listen(port, hostname, () => {
      keepAccepting(server);
      resolve(toAddress(server.address() as AddressInfo));
    });
  });
}

/** Opens a UDP port. */
export async function listenUdp(
  hostname: string,
  port: number,
): Promise<{ socket: Socket; localAddress: Address }> {
  checkAddress(hostname, port);
  checkMayBind({ hostname, port });
  const socket = createSocket(hostname.includes(":") ? "udp6" : "udp4");
  try {
    await new Promise<void>((resolve, reject) => {
      socket.once("error", reject).bind(port, hostname, resolve);
    });
    return { socket, localAddress: toAddress(socket.address()) };
  } catch (cause) {
    socket.close();
    throw listenError(hostname, port, cause);
  }
}

/** Throws at a caller's mistake in where to listen. */
export function checkAddress(hostname: string, port: number): void {
  checkType(hostname, "hostname", "string");
  // Node takes an empty name to mean every interface.
  if (!hostname) throw new TypeError("hostname must not be empty");
  checkRange("port", port, 0, 0xffff);
}

/** Says why a port could not be opened. */
export function listenError(hostname: string, port: number, cause: unknown): Error {
  const why = systemCode(cause) === "EADDRINUSE" ? "the port is already in use" : messageOf(cause);
  return new Error(`Cannot listen on ${withPort(hostname, port)}: ${why}`, { cause });
}

function toAddress({ address, port }: AddressInfo): Address {
  return { hostname: address, port };
}
