import { IPV6_MIN_MTU } from "../../ipv6/mod.ts";
import type { Context } from "../_context.ts";
import { Ipv6Gateway } from "./_gateway.ts";
import { Ipv6Host } from "./_host.ts";
import type { Ipv6Plugin, Ipv6Support } from "./types.ts";

/**
 * Makes the `ipv6` option. With it, a gateway advertises a prefix and carries its guests' IPv6, and
 * a host takes an address from such an advertisement. One value can serve any number of both.
 */
export function ipv6Support(): Ipv6Support {
  const plugin: Ipv6Plugin = {
    [Symbol.toStringTag]: "Ipv6Support",
    forGateway(parts) {
      checkMtu(parts.context);
      return new Ipv6Gateway(parts);
    },
    forHost(context) {
      checkMtu(context);
      return new Ipv6Host();
    },
  };
  return plugin;
}

function checkMtu({ mtu }: Context): void {
  if (mtu >= IPV6_MIN_MTU) return;
  throw new RangeError(`mtu must be at least ${IPV6_MIN_MTU} with the ipv6 option: got ${mtu}`);
}
