// What `--log` and `--log-file` say of guests' traffic.

import { messageOf } from "../internal/errors.ts";
import { withPort } from "../internal/hosts.ts";
import { LruTable } from "../internal/lru_table.ts";
import {
  type Address,
  type ConnectionInfo,
  type DialOptions,
  type Gateway,
  type RefusalEvent,
  type RequestEvent,
  type Resolver,
  routeUpstream,
  type TlsFailureEvent,
  type Upstream,
} from "../mod.ts";
import type { EventLog } from "./_event_log.ts";

const MAX_REMEMBERED_ADDRESSES = 16_384;

/** The name that each real address was last the answer for, since a guest dials just the address. */
export class AnsweredNames {
  readonly #names = new LruTable<string, string>({ capacity: MAX_REMEMBERED_ADDRESSES });

  of(address: string): string | undefined {
    return this.#names.get(address);
  }

  watch(resolver: Resolver): Resolver {
    return async (question, context) => {
      const resolution = await resolver(question, context);
      for (const { type, data } of resolution?.answers ?? []) {
        if (type === "A" || type === "AAAA") this.#names.put(data, question.name);
      }
      return resolution;
    };
  }
}

/** Words the events of a gateway or a server for the log, and keeps secrets out of them. */
export class ConnectionLog {
  readonly #log: EventLog;
  readonly #names: AnsweredNames | undefined;

  constructor(log: EventLog, names?: AnsweredNames) {
    this.#log = log;
    this.#names = names;
  }

  /** Logs every event but `frame`, which is for `--trace` and `--pcap`. */
  watchGateway(gateway: Gateway): void {
    const log = this.#log;
    gateway.on("refusal", this.onRefusal);
    gateway.on("request", this.onRequest);
    gateway.on("tlsFailure", this.onTlsFailure);
    gateway.on("open", (info) => log("open", connectionFields(info)));
    gateway.on("close", (info) => log("close", connectionFields(info)));
    gateway.on("neighbor", ({ mac, address }) => log("neighbor", { mac, address }));
    gateway.on("detach", () => log("detach", {}));
    gateway.on("limit", (limit) => log("limit", { limit }));
    gateway.on("error", (error) => log("error", { error: causeOf(error) }));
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

  readonly onDial = (dial: Address & { protocol: string; cause?: string }): void => {
    const { protocol, hostname, port } = dial;
    const cause = dial.cause && causeOf(dial.cause);
    const subject = `${protocol} ${this.#describe(hostname, port)}`;
    const line = cause === undefined ? `opened ${subject}` : `failed ${subject}: ${cause}`;
    this.#log("dial", { protocol, hostname, port, name: this.#names?.of(hostname), cause }, line);
  };

  readonly onRefusal = (refusal: RefusalEvent): void => {
    const { protocol, hostname, port, rule } = refusal;
    const line = `refused ${protocol} ${this.#describe(hostname, port)}: ${rule}`;
    this.#log("refusal", { protocol, hostname, port, name: this.#names?.of(hostname), rule }, line);
  };

  readonly onRequest = (request: RequestEvent): void => {
    const { method, status, droppedHeaders } = request;
    const url = withoutSecrets(request.url);
    const cause = request.cause && causeOf(request.cause);
    const dropped = droppedHeaders?.length && `sent without ${droppedHeaders.join(", ")}`;
    const line = `request ${method} ${url}: ${[status, cause, dropped].filter(Boolean).join("; ")}`;
    this.#log("request", { method, url, status, cause, droppedHeaders }, line);
  };

  readonly onTlsFailure = ({ hostname, port, cause }: TlsFailureEvent): void => {
    const line = `failed tls ${this.#describe(hostname, port)}: ${cause}`;
    this.#log("tlsFailure", { hostname, port, name: this.#names?.of(hostname), cause }, line);
  };

  async #dial(protocol: string, open: Upstream["connect"], target: Address, options?: DialOptions) {
    let isRefused = false;
    const onRefusal: DialOptions["onRefusal"] = (destination, rule) => {
      isRefused = true;
      options?.onRefusal?.(destination, rule);
    };
    try {
      const stream = await open(target, { ...options, onRefusal });
      this.onDial({ protocol, ...target });
      return stream;
    } catch (error) {
      // A refusal has an event of its own.
      if (!isRefused) this.onDial({ protocol, ...target, cause: messageOf(error) });
      throw error;
    }
  }

  #describe(hostname: string, port?: number): string {
    const name = this.#names?.of(hostname);
    const destination = port ? withPort(name ?? hostname, port) : name ?? hostname;
    return name ? `${destination} (${hostname})` : destination;
  }
}

function connectionFields({ error, ...info }: ConnectionInfo): object {
  return { ...info, error: error && causeOf(error) };
}

/** A URL's user, password, query and fragment may all be credentials. */
function withoutSecrets(url: string): string {
  return url.replace(/[?#].*/s, "").replace(/\/\/[^/]*@/, "//");
}

/** A runtime's message may quote the URL that it failed to fetch. */
function causeOf(error: unknown): string {
  return messageOf(error).replace(/\b(https?|wss?):\/\/\S*[^\s):,]/gi, withoutSecrets);
}
