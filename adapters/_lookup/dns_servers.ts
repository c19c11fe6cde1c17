// Asks the DNS servers that the host uses.

import { type DnsQuestion, DnsResponseCode } from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { type Resolution, upstreamResolver } from "../../stack/mod.ts";
import { runtimeSockets } from "../_node/sockets.ts";
import { diallerOn } from "../_sockets/dialler.ts";
import { resolverConfig } from "./host_files.ts";

/** How long a silent server has to itself, before the next is asked too. */
const HEAD_START_MS = 1000;

/** A list of DNS servers, asked in turn, with the one that answered last in front. */
export class DnsServers {
  readonly #fixed: readonly Address[] | undefined;
  readonly #clock: Clock;
  readonly #dialler = diallerOn(runtimeSockets());
  #favourite: Address | undefined;

  /** Without `fixed` servers, it follows the host's as they change. */
  constructor(fixed: readonly Address[] | undefined, clock: Clock) {
    this.#fixed = fixed;
    this.#clock = clock;
  }

  /** The first answer that is not a server's failure or refusal; failing that, the last outcome. */
  async ask(question: DnsQuestion, signal: AbortSignal): Promise<Resolution> {
    const waiting = this.#inOrder();
    const finished = new AbortController();
    const giveUp = () => finished.abort(signal.reason);
    const context = { signal: finished.signal, upstream: this.#dialler };
    let cancelTimer = ignore;
    let unanswered = waiting.length;

    return await new Promise<Resolution>((resolve, reject) => {
      const askNext = async () => {
        cancelTimer();
        const server = waiting.shift();
        if (!server || finished.signal.aborted) return;
        cancelTimer = this.#clock.schedule(HEAD_START_MS, askNext);
        try {
          const resolution =
            (await upstreamResolver(server, { clock: this.#clock })(question, context))!;
          if (isConclusive(resolution)) this.#favourite = server;
          if (isConclusive(resolution) || unanswered === 1) return resolve(resolution);
        } catch (error) {
          if (unanswered === 1 || signal.aborted) return reject(error);
        }
        unanswered--;
        askNext();
      };
      signal.throwIfAborted();
      if (unanswered === 0) throw new NetworkError("unreachable", "The system has no DNS server");
      signal.addEventListener("abort", giveUp);
      askNext();
    }).finally(() => {
      cancelTimer();
      signal.removeEventListener("abort", giveUp);
      finished.abort();
    });
  }

  #inOrder(): Address[] {
    const rank = (server: Address) => server === this.#favourite ? 0 : 1;
    return [...this.#fixed ?? resolverConfig().servers].sort((a, b) => rank(a) - rank(b));
  }
}

/** Whether a response speaks of the name, rather than of the server's own trouble. */
export function isConclusive({ responseCode = DnsResponseCode.NoError }: Resolution): boolean {
  return responseCode === DnsResponseCode.NoError || responseCode === DnsResponseCode.NoSuchName;
}
