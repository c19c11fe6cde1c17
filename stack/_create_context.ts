import { isMulticastMac, parseMacAddress } from "../ethernet/mod.ts";
import { systemClock } from "../internal/clock.ts";
import { checkClock, checkObject, checkRange, checkType, parseField } from "../internal/checks.ts";
import { createInitialSequence, TcpConnection } from "../tcp/mod.ts";
import type { Context } from "./_context.ts";
import { Monitor } from "./_monitor.ts";
import { resolveLimits } from "./limits.ts";
import type { StackOptions } from "./stack.ts";

/** Checks the options that hosts and gateways share, and fills in their defaults. */
export function createContext(
  options: StackOptions & { mac: string },
  nameOf: (address: number) => string,
): Context {
  const clock = checkClock(options.clock ?? systemClock);
  const mac = parseField(options.mac, "mac", parseMacAddress);
  if (isMulticastMac(mac)) throw new RangeError(`mac must not be a group's: got ${options.mac}`);
  const mtu = checkRange("mtu", options.mtu ?? 1500, 576, 65_520);
  const limits = resolveLimits(checkObject(options.limits ?? {}, "limits"));
  const given = checkObject(options.tcp ?? {}, "tcp");
  const { initialSequence = createInitialSequence(), ...tuning } = given;
  const tcp = { keepAliveMs: 60_000, ...tuning, mss: mtu - 40 };
  new TcpConnection({ ...tcp, localPort: 0 }); // so that bad tuning throws now
  const monitor = new Monitor(clock);
  return {
    clock,
    mac,
    mtu,
    limits,
    tcp,
    monitor,
    memory: {
      size: limits.maxMemorySize,
      used: 0,
      onLimit: () => monitor.reportLimit("maxMemorySize"),
    },
    initialSequence: checkType(initialSequence, "tcp.initialSequence", "function"),
    describe: (address, port) => ({ hostname: nameOf(address), port }),
  };
}
