import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
import type { DialOptions, Upstream } from "../../stack/mod.ts";
import { Restrictions } from "../_policy/restrictions.ts";
import { CUT } from "../_wisp/meter.ts";
import { type Connection, createConnector } from "./_connector.ts";
import { toWebStreams } from "./_web_streams.ts";
import { settingsOf, type WispUpstreamOptions } from "./options.ts";

/** An upstream that has UDP, and holds a WebSocket until it is closed. */
export interface WispUpstream extends Upstream {
  /** Opens a datagram flow. */
  connectUdp(target: Address, options?: DialOptions): Promise<DatagramFlow>;
  /** Resets every stream, rejects every dial, and closes the WebSocket for good. */
  close(): void;
}

/**
 * Sends traffic through the Wisp server at `url` (`ws://` or `wss://`). The WebSocket is opened by
 * the first dial, and after a drop by the next one.
 */
export function wispUpstream(url: string | URL, options: WispUpstreamOptions = {}): WispUpstream {
  const settings = settingsOf(url, options);
  const { clock, connectTimeoutMs, maxWaitingDials } = settings;
  const hasLists = options.only !== undefined || options.deny !== undefined;
  const restrictions = new Restrictions(options);
  const connector = createConnector(settings);
  const { waiting } = connector;
  let closed: NetworkError | undefined;

  function dial(protocol: "tcp" | "udp", target: Address, dialOptions: DialOptions = {}) {
    return new Promise<ByteStream>((resolve, reject) => {
      const { signal, onLimit, onRefusal } = dialOptions;
      if (closed) throw closed;
      signal?.throwIfAborted();
      // The server is given the spelling that was judged, lest it read another one differently.
      if (hasLists) target = { ...target, hostname: restrictions.check(target, onRefusal) };
      if (waiting.size >= maxWaitingDials) {
        onLimit?.("maxWaitingDials");
        throw new NetworkError("limit", "Too many dials wait for the Wisp server");
      }
      let cut = ignore;
      const abort = () => fail(signal!.reason);
      const cancelTimeout = clock.schedule(connectTimeoutMs, () => {
        fail(new NetworkError("timeout", "No answer from the Wisp server"));
      });

      function settle(): void {
        cancelTimeout();
        waiting.delete(open);
        signal?.removeEventListener("abort", abort);
      }

      function fail(error: unknown): void {
        settle();
        reject(error);
        cut();
      }

      function open(outcome: Connection | Error): void {
        waiting.delete(open);
        try {
          if (!("transport" in outcome)) throw outcome;
          const stream = outcome.session.connect(target, protocol);
          cut = () => stream.close(CUT);
          stream.onChange = () => {
            if (stream.opened) {
              settle();
              resolve(toWebStreams(stream, outcome, settings, dialOptions));
            } else if (stream.error) fail(stream.error);
          };
          stream.onChange();
        } catch (error) {
          fail(error);
        }
      }

      signal?.addEventListener("abort", abort);
      connector.request(open);
    });
  }

  return {
    connect: (target, dialOptions) => dial("tcp", target, dialOptions),
    connectUdp: (target, dialOptions) => dial("udp", target, dialOptions),
    judgeName: (name) => restrictions.judgeName(name),
    close() {
      closed ??= new NetworkError("closed", "The Wisp upstream is closed");
      connector.close(closed);
    },
  };
}
