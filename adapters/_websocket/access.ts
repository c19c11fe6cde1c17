// Who may use a server, and where its clients may go.

import { createHash, timingSafeEqual } from "node:crypto";
import type { Upstream } from "../../stack/mod.ts";
import { directUpstream } from "../direct/mod.ts";

/** A test for `password` whose timing gives nothing away. There is none without a password. */
export function passwordTest(password?: string): ((given: string) => boolean) | undefined {
  if (password === "") throw new TypeError("password must not be empty");
  if (password === undefined) return;
  const digest = (text: string) => createHash("sha256").update(text).digest();
  return (given) => timingSafeEqual(digest(given), digest(password));
}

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
