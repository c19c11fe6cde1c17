import type { Allowance } from "../_memory.ts";
import { firstOf } from "../_tables.ts";
import type { DnsService } from "../dns/_service.ts";
import type { NetworkInterface, UdpReceiver } from "../link/_network_interface.ts";

/** Roughly what a query costs, besides its bytes, while it waits for a resolver. */
const QUERY_OVERHEAD = 4096;

interface Query {
  readonly asking: AbortController;
  readonly charge: number;
}

interface LinkQueries {
  /** Oldest first. */
  readonly waiting: Set<Query>;
  readonly memory: Allowance;
}

/** Serves DNS over UDP. When too many of a link's queries wait, the oldest is given up. */
export class UdpDnsServer {
  readonly #dns: DnsService;
  readonly #links = new Map<NetworkInterface, LinkQueries>();

  constructor(dns: DnsService) {
    this.#dns = dns;
  }

  readonly receive: UdpReceiver = (data, path, nic) => {
    const reply = (response?: Uint8Array) => response && nic.packets.sendUdp(path, response);
    const asking = new AbortController();
    const answer = this.#dns.answerDatagram(data, { asker: nic, signal: asking.signal });
    if (!(answer instanceof Promise)) return reply(answer);

    const query = { asking, charge: QUERY_OVERHEAD + data.length };
    if (nic.isClosed || !this.#admit(nic, query)) giveUp(query);
    answer.then((response) => {
      this.#remove(nic, query);
      reply(response);
    }).catch(nic.context.monitor.reportError);
  };

  /** Gives up the queries of a link that is gone. */
  forget(nic: NetworkInterface): void {
    for (const query of this.#links.get(nic)?.waiting ?? []) this.#evict(nic, query);
    this.#links.delete(nic);
  }

  #admit(nic: NetworkInterface, query: Query): boolean {
    const { limits, monitor } = nic.context;
    const queries = this.#links.get(nic) ?? { waiting: new Set(), memory: nic.memory.part() };
    const { waiting, memory } = queries;
    this.#links.set(nic, queries);
    while (!memory.change(query.charge)) {
      if (waiting.size === 0) return false;
      this.#evict(nic, firstOf(waiting)!);
    }
    waiting.add(query);
    if (waiting.size > limits.maxDnsQueries) {
      this.#evict(nic, firstOf(waiting)!);
      monitor.reportLimit("maxDnsQueries");
    }
    return true;
  }

  #evict(nic: NetworkInterface, query: Query): void {
    this.#remove(nic, query);
    giveUp(query);
  }

  #remove(nic: NetworkInterface, query: Query): void {
    const queries = this.#links.get(nic);
    if (queries?.waiting.delete(query)) queries.memory.change(-query.charge);
  }
}

/** The guest hears nothing, and asks again. An answer that is already there has time to win. */
function giveUp({ asking }: Query): void {
  queueMicrotask(() => asking.abort());
}
