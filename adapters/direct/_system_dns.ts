// Asks the DNS servers that the host uses.

import { getServers } from "node:dns";
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { type DnsQuestion, DnsResponseCode } from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { type Resolution, upstreamResolver } from "../../stack/mod.ts";
import { socketDialler } from "./_system.ts";

const DNS_PORT = 53;
/** How long a silent server has to itself, before the next is asked too. */
const HEAD_START_MS = 1000;
/** How long the list of servers is trusted before it is read again. */
const SERVERS_MAX_AGE_MS = 1000;

/** A list of DNS servers, asked in turn, with the one that answered last in front. */
export class DnsServers {
  readonly #fixed: readonly Address[] | undefined;
  readonly #clock: Clock;
  readonly #dialler = socketDialler();
  #system = { servers: [] as Address[], readAt: -Infinity };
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
    const now = this.#clock.now();
    if (!this.#fixed && now - this.#system.readAt >= SERVERS_MAX_AGE_MS) {
      const servers = systemServers();
      const isSame = JSON.stringify(servers) === JSON.stringify(this.#system.servers);
      this.#system = { servers: isSame ? this.#system.servers : servers, readAt: now };
    }
    const rank = (server: Address) => server === this.#favourite ? 0 : 1;
    return [...this.#fixed ?? this.#system.servers].sort((a, b) => rank(a) - rank(b));
  }
}

/** Whether a response speaks of the name, rather than of the server's own trouble. */
export function isConclusive({ responseCode = DnsResponseCode.NoError }: Resolution): boolean {
  return responseCode === DnsResponseCode.NoError || responseCode === DnsResponseCode.NoSuchName;
}

/** The servers in the text of a resolv.conf, each with any zone. With none, it means this machine. */
export function serversIn(resolvConf: string): Address[] {
  const named = Array.from(resolvConf.matchAll(/^nameserver[ \t]+([^\s#;]+)/gm), (line) => line[1]);
  const addresses = named.filter((address) => isIP(address.split("%")[0]) !== 0);
  if (addresses.length === 0) addresses.push("127.0.0.1");
  return addresses.map((hostname) => ({ hostname, port: DNS_PORT }));
}

/** The runtime's own list never changes and drops zones, so it is only for hosts without the file. */
function systemServers(): Address[] {
  try {
    return serversIn(readFileSync("/etc/resolv.conf", "latin1"));
  } catch (error) {
    // Under Deno, a missing permission is the user's to mend, and the error says how.
    if ((error as Error).name === "NotCapable") throw error;
    return getServers().map(parseServer);
  }
}

/** Reads `address`, `ipv4:port` or `[ipv6]:port`. */
function parseServer(text: string): Address {
  const [, ipv4, ipv6, port = DNS_PORT] = /^(?:([\d.]+)|\[(.+)]):(\d+)$/.exec(text) ?? [];
  return { hostname: ipv4 ?? ipv6 ?? text, port: Number(port) };
}
