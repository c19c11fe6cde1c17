import { deno } from "../../internal/deno.ts";
import { withPort } from "../../internal/hosts.ts";
import type { Address } from "../../internal/streams.ts";

/** Throws unless a UDP socket may be bound. Deno's node:dgram would throw where nobody can catch. */
export function checkMayBind({ hostname, port }: Address): void {
  const host = withPort(hostname, port);
  if (!deno || deno.permissions.requestSync({ name: "net", host }).state === "granted") {
    return;
  }
  const message = `Requires net access to "${host}", run again with the --allow-net flag`;
  throw Object.assign(new Error(message), { code: "EACCES" });
}

/** Whether reading `path` will not make Deno prompt the user. */
export function mayRead(path: string): boolean {
  return !deno || deno.permissions.querySync({ name: "read", path }).state === "granted";
}

/** Whether this is Deno, and `--allow-net` was given whole. */
export function mayReachAnyHost(): boolean {
  const status = deno?.permissions.querySync({ name: "net" });
  return status?.state === "granted" && !status.partial;
}
