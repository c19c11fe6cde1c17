import type { Address } from "../../internal/streams.ts";

/** The part of `Deno` that is used, typed here so that the npm build compiles without Deno. */
interface Permissions {
  requestSync(permission: { name: "net"; host: string }): { state: string };
}

/** Throws unless a UDP socket may be bound. Deno's node:dgram would throw where nobody can catch. */
export function checkMayBind({ hostname, port }: Address): void {
  const { Deno: runtime } = globalThis as { Deno?: { permissions: Permissions } };
  const host = hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
  if (!runtime || runtime.permissions.requestSync({ name: "net", host }).state === "granted") {
    return;
  }
  const message = `Requires net access to "${host}", run again with the --allow-net flag`;
  throw Object.assign(new Error(message), { code: "EACCES" });
}
