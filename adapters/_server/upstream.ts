import { checkMethods } from "../../internal/checks.ts";
import type { Upstream } from "../../stack/mod.ts";
import { type DestinationLists, Restrictions } from "../_policy/restrictions.ts";

type PolicyLists = DestinationLists & { allow?: readonly string[] };

/** Makes the upstream of a server that was given none, on a runtime that has one. */
export type DefaultUpstream = (lists: PolicyLists) => Upstream;

/** The user's upstream, or else the default one, kept to the lists. It is the server's to close. */
export function serverUpstream(
  given: Upstream | undefined,
  { allow, only, deny }: PolicyLists,
  byDefault?: DefaultUpstream,
): Upstream {
  if (!given && byDefault) return byDefault({ allow, only, deny });
  if (allow?.length) {
    throw new TypeError("allow applies to the default upstream: give it to your own instead");
  }
  const borrowed = borrow(checkMethods(given!, "upstream", "connect"));
  const hasLists = only !== undefined || deny !== undefined;
  return hasLists ? restrict(borrowed, new Restrictions({ only, deny })) : borrowed;
}

/** The same upstream without its `close`, which is for its owner to call. */
function borrow(upstream: Upstream): Upstream {
  return {
    connect: (target, options) => upstream.connect(target, options),
    connectUdp: upstream.connectUdp && ((target, options) => upstream.connectUdp!(target, options)),
    carriesUdp: upstream.carriesUdp?.bind(upstream),
    ping: upstream.ping?.bind(upstream),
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
    async ping(hostname, options) {
      const host = restrictions.check({ hostname }, options?.onRefusal);
      await upstream.ping?.(host, options);
    },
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
