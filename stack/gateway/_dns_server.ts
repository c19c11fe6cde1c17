import type { Context } from "../_context.ts";
import type { Allowance } from "../_memory.ts";
import { firstOf } from "../_tables.ts";
import type { DnsService } from "../dns/_service.ts";
import type { NetworkInterface, UdpReceiver } from "../link/_network_interface.ts";

/** Roughly what a query costs, besides its bytes, while it waits for a resolver. */
const QUERY_OVERHEAD = 4096;

/** Serves DNS over UDP. When too many of a link's queries wait, the oldest is given up. */
export class UdpDnsServer {
  readonly #dns: DnsService;
  readonly #links = new WeakMap<NetworkInterface, WaitingQueries>();

  constructor(dns: DnsService) {
    this.#dns = dns;
  }

  readonly receive: UdpReceiver = (data, path, nic) => {
    const reply = (response?: Uint8Array) => response && nic.packets.sendUdp(path, response);
    const query = new AbortController();
    const answer = this.#dns.answerDatagram(data, { asker: nic, signal: query.signal });
    if (!(answer instanceof Promise)) return reply(answer);

    const waiting = this.#links.get(nic) ?? new WaitingQueries(nic);
    this.#links.set(nic, waiting);
    waiting.add(query, QUERY_OVERHEAD + data.length);
    // A listener or the resolver may have unplugged the link.
    if (nic.isClosed) waiting.clear();
    answer.then((response) => {
      waiting.delete(query);
      reply(response);
    }).catch(nic.context.monitor.reportError);
  };

  /** Gives up the queries of a link that is gone. */
  forget(nic: NetworkInterface): void {
    this.#links.get(nic)?.clear();
  }
}

/** One link's queries that wait for a resolver. */
class WaitingQueries {
  readonly #context: Context;
  readonly #memory: Allowance;
  /** What each was charged, oldest first. */
  readonly #charges = new Map<AbortController, number>();

  constructor({ context, memory }: NetworkInterface) {
    this.#context = context;
    this.#memory = memory.part();
  }

  add(query: AbortController, charge: number): void {
    const { limits, monitor } = this.#context;
    while (!this.#memory.change(charge)) {
      if (this.#charges.size === 0) return this.#giveUp(query);
      this.#giveUp(firstOf(this.#charges.keys())!);
    }
    this.#charges.set(query, charge);
    if (this.#charges.size <= limits.maxDnsQueries) return;
    this.#giveUp(firstOf(this.#charges.keys())!);
    monitor.reportLimit("maxDnsQueries");
  }

  delete(query: AbortController): void {
    this.#memory.change(-(this.#charges.get(query) ?? 0));
    this.#charges.delete(query);
  }

  clear(): void {
    for (const query of this.#charges.keys()) this.#giveUp(query);
  }

  /** The guest hears nothing, and asks again. An answer that is already there has time to win. */
  #giveUp(query: AbortController): void {
    this.delete(query);
    queueMicrotask(() => query.abort());
  }
}
