import { systemResolver } from "../adapters/direct/mod.ts";
import { fixedResolver, type Resolver, upstreamResolver } from "../mod.ts";
import type { Invocation } from "./_command.ts";
import type { Flags } from "./_flags.ts";
import { type Output, warn } from "./_log.ts";
import type { ResolverChoice } from "./_network_values.ts";
import { openUpstream, type UpstreamSetup } from "./_upstream.ts";

/** The resolver that `--dns` asks for. With none, every name gets a stand-in address. */
export async function openResolver(
  invocation: Invocation,
  output: Output,
  setup: UpstreamSetup,
): Promise<Resolver | undefined> {
  const { flags } = invocation;
  const choice = flags.dns ?? defaultChoice(flags);
  switch (choice.kind) {
    case "stand-in":
      return;
    case "system":
      return systemResolver({ allow: flags.allow });
    case "udp": {
      const resolver = upstreamResolver(choice.server);
      if (!flags.only) return resolver;
      // The user named this server, so `--only`, which is for guests, must not shut it out.
      const unlisted = { ...invocation, flags: { ...flags, only: undefined } };
      const upstream = await openUpstream(unlisted, output, setup);
      return (question, context) => resolver(question, { ...context, upstream });
    }
    case "doh":
      return (await import("../adapters/doh/mod.ts")).dohResolver(choice.url);
    case "fixed":
      warn(
        `--dns ${choice.address} answers every name with that address. ` +
          `To ask a DNS server there, use --dns udp://${choice.address}`,
      );
      return fixedResolver(choice.address);
  }
}

function defaultChoice({ upstream, route }: Flags): ResolverChoice {
  // Routes by name need the name, which only a stand-in address carries to the upstream.
  return { kind: upstream === "direct" && !route ? "system" : "stand-in" };
}
