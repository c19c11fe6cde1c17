// Builds gateways from the flags that commands share.

import { createGateway, type Gateway, type GatewayOptions } from "../mod.ts";
import { type Invocation, untilAborted } from "./_command.ts";
import { ConnectionLog } from "./_connection_log.ts";
import { type Output, outputFor } from "./_log.ts";
import { openObservers } from "./_observe.ts";
import { publishPorts } from "./_publish.ts";
import { openResolver } from "./_resolver.ts";
import { useStateFile } from "./_state_file.ts";
import { openUpstream, type UpstreamSetup } from "./_upstream.ts";

export interface GatewaySetup extends UpstreamSetup {
  /** Prints nothing unless `--log` or `--trace` asks, and then to standard error. */
  quiet?: boolean;
}

/** What all the gateways of one command share. */
export interface GatewayPlan {
  options: GatewayOptions;
  /** Gives a new gateway its services and observers. */
  equip(gateway: Gateway): void;
  output: Output;
}

/** The gateway of a command that has just one. It lacks only a link, and closes with the command. */
export async function openGateway(invocation: Invocation, setup?: GatewaySetup) {
  const { flags, defer } = invocation;
  const { options, equip, output } = await planGateways(invocation, setup);
  const gateway = createGateway(options);
  equip(gateway);
  if (flags.state) defer(useStateFile(flags.state, gateway));
  defer(() => gateway.close());
  await publishPorts(invocation, gateway, output);
  return { gateway };
}

export async function planGateways(
  invocation: Invocation,
  setup: GatewaySetup = {},
): Promise<GatewayPlan> {
  const { flags } = invocation;
  const output = outputFor(flags, setup.quiet);
  let upstream = await openUpstream(invocation, output, setup);
  let resolver = await openResolver(flags);
  const fittings = await openObservers(invocation, output);
  if (flags.log) {
    const log = new ConnectionLog(output.record);
    upstream = log.watchUpstream(upstream);
    resolver &&= log.watchResolver(resolver);
    fittings.push((gateway) => log.watchRefusals(gateway));
  }
  return {
    options: {
      upstream,
      resolver,
      mtu: flags.mtu,
      isolate: flags.isolate,
      limits: Object.fromEntries(flags.limit ?? []),
    },
    equip: (gateway) => fittings.forEach((fit) => fit(gateway)),
    output,
  };
}

/** Waits for `signal`, and fails if the gateway loses a link first. */
export function untilDetached(gateway: Gateway, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    gateway.on("detach", () => reject(new Error("The gateway has lost its link")));
    untilAborted(signal).then(resolve);
  });
}
