import { messageOf } from "../internal/errors.ts";
import {
  type Address,
  type DialOptions,
  type RefusalEvent,
  type Resolver,
  routeUpstream,
  type Upstream,
} from "../mod.ts";
import type { EventLog } from "./_event_log.ts";

const MAX_REMEMBERED_ADDRESSES = 16_384;

/** `--log`: a line for each connection that a guest makes to the outside, and for each refusal. */
export class ConnectionLog {
  readonly #log: EventLog;
  /** The name that each real address was last the answer for, oldest first. */
  readonly #names = new Map<string, string>();

  constructor(log: EventLog) {
    this.#log = log;
  }

  /** Notes what `resolver` answers, since a guest that is given a real address dials just that. */
  watchResolver(resolver: Resolver): Resolver {
    return async (question, context) => {
      const resolution = await resolver(question, context);
      for (const answer of resolution?.answers ?? []) {
        if (answer.type === "A") this.#remember(answer.data, question.name);
      }
      return resolution;
    };
  }

  /** Logs each dial once its outcome is known, which is later than a gateway's `open` event. */
  watchUpstream(upstream: Upstream): Upstream {
    const inner = routeUpstream([], upstream);
    return {
      ...inner,
      connect: (target, options) => this.#dial("tcp", inner.connect, target, options),
      connectUdp: (target, options) => this.#dial("udp", inner.connectUdp, target, options),
    };
  }

  readonly onRefusal = (refusal: RefusalEvent): void => {
    const { protocol, hostname, port, rule } = refusal;
    this.#log("refusal", refusal, `refused ${protocol} ${this.#describe(hostname, port)}: ${rule}`);
  };

  async #dial(protocol: string, open: Upstream["connect"], target: Address, options?: DialOptions) {
    const subject = `${protocol} ${this.#describe(target.hostname, target.port)}`;
    let isRefused = false;
    const onRefusal: DialOptions["onRefusal"] = (destination, rule) => {
      isRefused = true;
      options?.onRefusal?.(destination, rule);
    };
    try {
      const stream = await open(target, { ...options, onRefusal });
      this.#log("dial", { protocol, ...target }, `opened ${subject}`);
      return stream;
    } catch (error) {
      // A refusal has a line of its own.
      const cause = messageOf(error);
      if (!isRefused) {
        this.#log("dial", { protocol, ...target, cause }, `failed ${subject}: ${cause}`);
      }
      throw error;
    }
  }

  #describe(hostname: string, port?: number): string {
    if (port === undefined) return hostname;
    const name = this.#names.get(hostname);
    if (name) return `${name}:${port} (${hostname})`;
    return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
  }

  #remember(address: string, name: string): void {
    this.#names.delete(address);
    this.#names.set(address, name);
    const [oldest] = this.#names.keys();
    if (this.#names.size > MAX_REMEMBERED_ADDRESSES) this.#names.delete(oldest);
  }
}
