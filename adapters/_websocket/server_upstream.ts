import { checkMethods } from "../../internal/checks.ts";
import type { Upstream } from "../../stack/mod.ts";
import { type DestinationLists, Restrictions } from "../_policy/restrictions.ts";
import { directUpstream } from "../direct/mod.ts";

/** The user's upstream, or else the host's sockets, kept to the lists. It is the server's to close. */
export function serverUpstream(
  given: Upstream | undefined,
  { allow, only, deny }: DestinationLists & { allow?: readonly string[] },
): Upstream {
  if (!given) return directUpstream({ allow, only, deny });
  if (allow?.length) {
    throw new TypeError("allow applies to the default upstream: give it to your own instead");
  }
  checkMethods(given, "upstream", "connect");
  const borrowed = borrow(given);
  const hasLists = only !== undefined || deny !== undefined;
  return hasLists ? restrict(borrowed, new Restrictions({ only, deny })) : borrowed;
}

/** The same upstream without its `close`, which is for its owner to call. */
function borrow(upstream: Upstream): Upstream {
  return {
    connect: (target, options) => upstream.connect(target, options),
    connectUdp: upstream.connectUdp && ((target, options) => upstream.connectUdp!(target, options)),
    carriesUdp: upstream.carriesUdp?.bind(upstream),
    judgeName: upstream.judgeName?.bind(upstream),
  };
}

function restrict(upstream: Upstream, restrictions: Restrictions): Upstream {
  const guard = (dial: Upstream["connect"]): Upstream["connect"] => async (target, options) => {
    const hostname = restrictions.check(target, options?.onRefusal);
    return await dial({ hostname, port: target.port }, options);
  };
  return {
    ...upstream,
    connect: guard(upstream.connect),
    connectUdp: upstream.connectUdp && guard(upstream.connectUdp),
    judgeName(name) {
      const ours = restrictions.judgeName(name);
      const theirs = upstream.judgeName?.(name) ?? {};
      return {
        refusedBy: ours.refusedBy ?? theirs.refusedBy,
        needsStandIn: ours.needsStandIn || theirs.needsStandIn,
      };
    },
  };
}
