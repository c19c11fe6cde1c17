import type { AddressInfo, Server } from "node:net";
import { checkRange, messageOf } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";

/** Starts `server`, and gives the address that it got. */
export function listen(server: Server, hostname: string, port: number): Promise<Address> {
  return new Promise((resolve, reject) => {
    // Node takes an empty name to mean every interface.
    if (!hostname) throw new TypeError("hostname must not be empty");
    checkRange("port", port, 0, 0xffff);
    server.once("error", (cause: Error & { code?: string }) => {
      const why = cause.code === "EADDRINUSE" ? "the port is already in use" : messageOf(cause);
      reject(new Error(`Cannot listen on ${hostname}:${port}: ${why}`, { cause }));
    });
    server.listen(port, hostname, () => {
      const bound = server.address() as AddressInfo;
      resolve({ hostname: bound.address, port: bound.port });
    });
  });
}
