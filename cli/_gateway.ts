// Builds gateways from the flags that commands share.

import { normalize } from "node:path";
import { createGateway, type Gateway, type GatewayOptions } from "../mod.ts";
import type { CertificateAuthority } from "../tls/mod.ts";
import { dhcpFrom, tftpService } from "./_boot.ts";
import { type Invocation, untilAborted } from "./_command.ts";
import { ConnectionLog } from "./_connection_log.ts";
import { openEventLog } from "./_event_log.ts";
import type { Flags } from "./_flags.ts";
import { type Output, outputFor } from "./_log.ts";
import { openObservers } from "./_observe.ts";
import { publishPorts } from "./_publish.ts";
import { openResolver } from "./_resolver.ts";
import { useStateFile } from "./_state_file.ts";
import { openUpstream, type UpstreamSetup } from "./_upstream.ts";
import { UsageError } from "./_usage_error.ts";

export interface GatewaySetup extends Omit<UpstreamSetup, "authority"> {
  /** Prints nothing unless `--log` or `--trace` asks, and then to standard error. */
  quiet?: boolean;
}

/** What all the gateways of one command share. */
export interface GatewayPlan {
  options: GatewayOptions;
  /** Gives a new gateway its services and observers. */
  equip(gateway: Gateway): void;
  authority?: CertificateAuthority;
  output: Output;
}

/** The gateway of a command that has just one. It lacks only a link, and closes with the command. */
export async function openGateway(invocation: Invocation, setup?: GatewaySetup) {
  const { flags, defer } = invocation;
  const { options, equip, authority, output } = await planGateways(invocation, setup);
  const gateway = createGateway(options);
  equip(gateway);
  if (flags.state) defer(useStateFile(flags.state, gateway));
  defer(() => gateway.close());
  await publishPorts(invocation, gateway, output);
  return { gateway, authority };
}

export async function planGateways(
  invocation: Invocation,
  setup: GatewaySetup = {},
): Promise<GatewayPlan> {
  const { flags } = invocation;
  const output = outputFor(flags, setup.quiet);
  // Whatever can show a mistake in the flags comes before anything that writes a file.
  checkFilesDiffer(flags);
  const dhcp = dhcpFrom(flags);
  const fittings = flags.tftp ? [await tftpService(flags.tftp, flags, output)] : [];
  let resolver = await openResolver(flags);

  const authority = await authorityFor(flags, output);
  let upstream = await openUpstream(invocation, output, { ...setup, authority });
  fittings.push(...await openObservers(invocation, output));
  const events = openEventLog(invocation, output);
  if (events) {
    const log = new ConnectionLog(events);
    upstream = log.watchUpstream(upstream);
    resolver &&= log.watchResolver(resolver);
    fittings.push((gateway) => gateway.on("refusal", log.onRefusal));
  }

  const { mtu, isolate } = flags;
  const limits = Object.fromEntries(flags.limit ?? []);
  return {
    options: { upstream, resolver, authority, dhcp, mtu, isolate, limits },
    equip: (gateway) => fittings.forEach((fit) => fit(gateway)),
    authority,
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

/** One would overwrite another. */
function checkFilesDiffer({ ca, state, pcap }: Flags): void {
  const paths = [ca, state, pcap].flatMap((path) => path ? [normalize(path)] : []);
  if (new Set(paths).size === paths.length) return;
  throw new UsageError("--ca, --state and --pcap must each name a file of its own");
}

async function authorityFor(flags: Flags, { notice }: Output) {
  if (!flags.https && !flags.ca) return;
  const { openAuthority } = await import("./_authority_file.ts");
  const authority = await openAuthority(flags.ca);
  notice("For HTTPS over fetch, have the guest trust http://guestwire.internal/ca.pem");
  const kinds = [flags.upstream, ...(flags.route ?? []).map(({ kind }) => kind)];
  if (!kinds.includes("fetch")) {
    notice("No traffic goes by fetch, so the guest will see each site's own certificate");
  }
  return authority;
}
