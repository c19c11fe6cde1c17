import type { Upstream } from "../../stack/mod.ts";
import { directUpstream } from "../direct/mod.ts";

/** The user's upstream, or else the host's sockets. Only the latter is the server's to close. */
export function chooseUpstream(
  given: Upstream | undefined,
  allow: readonly string[] | undefined,
): [upstream: Upstream, release: () => void] {
  if (given && allow?.length) {
    throw new TypeError("allow applies to the default upstream: give it to your own instead");
  }
  const upstream = given ?? directUpstream({ allow });
  return [upstream, () => void (given || upstream.close?.())];
}
