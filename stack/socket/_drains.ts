import type { NetworkError } from "../../internal/errors.ts";
import type { Context } from "../_context.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";

/** Connections whose link is gone, and whose last bytes are still to be delivered. Oldest first. */
export class Drains extends Set<TcpEndpoint> {
  abandon(error: NetworkError): void {
    for (const endpoint of this) endpoint.abandon(error);
  }
}

const drainsByStack = new WeakMap<Context, Drains>();

export function drainsOf(context: Context): Drains {
  const drains = drainsByStack.get(context) ?? new Drains();
  drainsByStack.set(context, drains);
  return drains;
}
