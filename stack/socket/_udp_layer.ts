import { NetworkError } from "../../internal/errors.ts";
import { firstOf } from "../../internal/lru_table.ts";
import type { Account } from "../../internal/memory.ts";
import { evictOldest } from "../_context.ts";
import { FlowTable } from "./_flow_table.ts";
import type { LinkContext, Path } from "./_link_context.ts";
import { UdpEndpoint, type UdpEndpointOptions } from "./_udp_endpoint.ts";

/** What an idle flow is charged: its objects and streams, and its prepaid datagrams. */
const FLOW_OVERHEAD = 20 * 1024;
/** A flow that has carried more than a question and its answer is a conversation. */
const EXCHANGE_LENGTH = 2;
/** A conversation that was heard within this time is live, and is never evicted. */
const LIVE_MS = 5000;

/** One link's UDP flows. */
export class UdpLayer {
  readonly link: LinkContext;
  readonly flows = new FlowTable<UdpEndpoint>();
  /** Pays for the link's datagrams that wait in sockets. */
  readonly socketMemory: Account;
  readonly #memory: Account;
  /** The flows that guests began. Each set has its least recently used first. */
  readonly #exchanges = new Set<UdpEndpoint>();
  readonly #conversations = new Set<UdpEndpoint>();

  constructor(link: LinkContext) {
    this.link = link;
    this.#memory = link.memory.open({ share: 3 / 4, evict: () => this.#evict() });
    this.socketMemory = this.openQueueAccount();
  }

  /** Opens a flow. Throws a `NetworkError` if no other can make room for it. */
  open(path: Path, options: UdpEndpointOptions): UdpEndpoint {
    const { limits, monitor } = this.link.context;
    if (this.flows.size >= limits.maxUdpFlows) {
      monitor.reportLimit("maxUdpFlows");
      if (!this.#evict()) throw new NetworkError("limit", "Too many UDP flows");
    }
    this.#memory.demand(FLOW_OVERHEAD);
    const endpoint = new UdpEndpoint(this, path, options);
    this.flows.add(endpoint);
    monitor.emit("open", endpoint.info);
    return endpoint;
  }

  /** A queue may hold half of what is left, so one that has stalled leaves room for the rest. */
  openQueueAccount(): Account {
    return this.#memory.open({ share: 1 / 2 });
  }

  /** Makes a guest's flow the last of its kind to be evicted. */
  renew(endpoint: UdpEndpoint): void {
    this.#unrank(endpoint);
    (endpoint.datagrams > EXCHANGE_LENGTH ? this.#conversations : this.#exchanges).add(endpoint);
  }

  remove(endpoint: UdpEndpoint): void {
    this.#unrank(endpoint);
    this.flows.delete(endpoint);
    this.#memory.release(FLOW_OVERHEAD);
  }

  #unrank(endpoint: UdpEndpoint): void {
    this.#exchanges.delete(endpoint);
    this.#conversations.delete(endpoint);
  }

  /** Takes from the more numerous kind, so that a flood pushes out only its own flows. */
  #evict(): boolean {
    const quietest = firstOf(this.#conversations);
    const hasSilent = quietest && this.link.clock.now() - quietest.activeAt >= LIVE_MS;
    const takesConversation = hasSilent && this.#conversations.size > this.#exchanges.size;
    return evictOldest(takesConversation ? this.#conversations : this.#exchanges);
  }
}
