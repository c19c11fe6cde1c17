// Builds gateways from the flags that commands share.

import { normalize } from "node:path";
import { IPV6_MIN_MTU } from "../ipv6/mod.ts";
import { createGateway, type Gateway, type GatewayOptions, ipv6Support } from "../mod.ts";
import type { CertificateAuthority } from "../tls/mod.ts";
import { dhcpFrom, tftpService } from "./_boot.ts";
import { type Invocation, untilAborted } from "./_command.ts";
import { AnsweredNames, ConnectionLog } from "./_connection_log.ts";
import { type EventLog, forClient, openEventLog } from "./_event_log.ts";
import { useStateFile } from "./_files.ts";
import type { Flags } from "./_flags.ts";
import { type Output, outputFor, printLine } from "./_log.ts";
import { openObservers } from "./_observe.ts";
import { publishPorts } from "./_publish.ts";
import { RefusalSummary } from "./_refusal_summary.ts";
import { openResolver } from "./_resolver.ts";
import { openUpstream, type UpstreamSetup } from "./_upstream.ts";
import { UsageError } from "./_usage_error.ts";
import {
  warnOfAnswersOnSubnet,
  warnOfEntriesOnSubnet,
  warnOfIdleRoutes,
  warnOfLocalhost,
  warnOfPortsOffSubnet,
} from "./_warnings.ts";

export interface GatewaySetup extends Omit<UpstreamSetup, "authority"> {
  /** Prints only warnings and what flags ask for, to standard error. `--log` ends in a summary. */
  quiet?: boolean;
  /** For a server, whose `--log` lines start with the time, and which logs its own dials. */
  timed?: boolean;
  /** The guest has no loopback of its own, and asks the gateway where `localhost` is. */
  resolvesLocalhost?: boolean;
}

/** What all the gateways of one command share. */
export interface GatewayPlan {
  options: GatewayOptions;
  /** Gives a new gateway its services and observers. The log names a server's `client`. */
  equip(gateway: Gateway, client?: string): void;
  authority?: CertificateAuthority;
  output: Output;
  log?: EventLog;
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
  const { flags, defer } = invocation;
  const output = outputFor(flags, setup.quiet);
  // Whatever can show a mistake in the flags comes before anything that writes a file.
  checkFilesDiffer(flags);
  checkIpv6(flags);
  const dhcp = dhcpFrom(flags);
  const fittings = flags.tftp ? [await tftpService(flags.tftp, flags, output)] : [];
  let resolver = await openResolver(invocation, output, setup);

  const authority = await authorityFor(flags, output);
  let upstream = await openUpstream(invocation, output, { ...setup, authority });
  fittings.push(...await openObservers(invocation, output));
  if (!setup.resolvesLocalhost) warnOfLocalhost(flags);
  warnOfEntriesOnSubnet(flags);
  warnOfPortsOffSubnet(flags);
  if (resolver) warnOfIdleRoutes(flags, upstream);
  resolver &&= warnOfAnswersOnSubnet(resolver, upstream, flags);

  const log = openEventLog(invocation, output, setup);
  const names = new AnsweredNames();
  if (log) resolver &&= names.watch(resolver);
  if (log && !setup.timed) upstream = new ConnectionLog(log, names).watchUpstream(upstream);
  if (setup.quiet && flags.log) {
    const summary = new RefusalSummary(names);
    fittings.push((gateway) => gateway.on("refusal", summary.add));
    defer(() => summary.lines().forEach((line) => printLine("stderr", line)));
  }

  const { mtu, isolate, subnet: { address, netmask } = {} } = flags;
  const ipv6 = flags.ipv6 ? ipv6Support() : undefined;
  const limits = Object.fromEntries(flags.limit ?? []);
  return {
    options: { address, netmask, ipv6, upstream, resolver, authority, dhcp, mtu, isolate, limits },
    equip(gateway, client) {
      for (const fit of fittings) fit(gateway);
      if (log) {
        new ConnectionLog(client ? forClient(log, client) : log, names).watchGateway(gateway);
      }
    },
    authority,
    output,
    log,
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
function checkFilesDiffer({ ca, state, pcap, "log-file": log }: Flags): void {
  const paths = [ca, state, pcap, log].flatMap((path) => path ? [normalize(path)] : []);
  if (new Set(paths).size === paths.length) return;
  throw new UsageError("--ca, --state, --pcap and --log-file must each name a file of its own");
}

function checkIpv6({ ipv6, mtu = IPV6_MIN_MTU, publish = [] }: Flags): void {
  if (ipv6 && mtu < IPV6_MIN_MTU) {
    throw new UsageError(`--ipv6 needs an --mtu of ${IPV6_MIN_MTU} or more`);
  }
  const needsIpv6 = publish.some(({ guestAddress }) => guestAddress?.includes(":"));
  if (needsIpv6 && !ipv6) throw new UsageError("--publish to a guest's IPv6 address needs --ipv6");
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
