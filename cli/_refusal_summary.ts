import { canonicalHost, withPort } from "../internal/hosts.ts";
import { isHostName } from "../internal/names.ts";
import { printable } from "../internal/text.ts";
import type { RefusalEvent } from "../mod.ts";
import type { AnsweredNames } from "./_connection_log.ts";

const MAX_DESTINATIONS = 1000;

/** What a gateway refused, in the form of a list file, so that it can be pasted into one. */
export class RefusalSummary {
  readonly #names: AnsweredNames;
  /** The rule that first refused each entry. */
  readonly #rules = new Map<string, string>();
  #isIncomplete = false;

  constructor(names: AnsweredNames) {
    this.#names = names;
  }

  readonly add = (refusal: RefusalEvent): void => {
    const entry = this.#entryFor(refusal);
    if (this.#rules.has(entry)) return;
    if (this.#rules.size < MAX_DESTINATIONS) this.#rules.set(entry, refusal.rule);
    else this.#isIncomplete = true;
  };

  /** There are none if nothing was refused. */
  lines(): string[] {
    if (this.#rules.size === 0) return [];
    const rows = [...this.#rules].map(([entry, rule]) => `${entry}  # ${printable(rule)}`);
    return [
      '# guestwire refused these. Paste "only" lines into --only, and "not public" into --allow.',
      ...rows.sort(),
      ...this.#isIncomplete ? [`# Only the first ${MAX_DESTINATIONS} are shown.`] : [],
    ];
  }

  #entryFor({ hostname, port, protocol }: RefusalEvent): string {
    // A guest that looks up "*.com" or "0.0.0.0/0" must not get that into anyone's list.
    const isHost = protocol !== "dns" || isHostName(hostname);
    const host = isHost && canonicalHost(this.#names.of(hostname) ?? hostname);
    if (!host) return `# ${printable(hostname)}`;
    return port ? withPort(host, port) : host;
  }
}
