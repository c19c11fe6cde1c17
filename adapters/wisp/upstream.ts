import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
import type { DialOptions, Upstream } from "../../stack/mod.ts";
import { type Destination, Restrictions } from "../_policy/restrictions.ts";
import { CUT } from "../_wisp/meter.ts";
import { type Connection, createConnector } from "./_connector.ts";
import { TcpChannel } from "./_tcp_channel.ts";
import { udpFlow } from "./_udp_flow.ts";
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

  /**
   * Applies the lists, and gives the host to send. That is the spelling that was judged, lest the
   * server read another one differently, or else the address that the gateway's resolver gives.
   */
  function judge(target: Destination, { lookup, onRefusal }: DialOptions = {}) {
    const host = restrictions.check(target, onRefusal);
    return lookup?.(host).then(([address = host] = []) => {
      restrictions.checkDenied(address, target, onRefusal);
      return address;
    }) ?? host;
  }

  const dialler = (protocol: "tcp" | "udp"): Upstream["connect"] => async (target, dialOptions) => {
    const host = hasLists ? judge(target, dialOptions) : target.hostname;
    const hostname = host instanceof Promise ? await host : host;
    return dial(protocol, { ...target, hostname }, dialOptions);
  };

  function dial(protocol: "tcp" | "udp", target: Address, dialOptions: DialOptions = {}) {
    return new Promise<ByteStream>((resolve, reject) => {
      const { signal, onLimit } = dialOptions;
      if (closed) throw closed;
      signal?.throwIfAborted();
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
              resolve(
                stream.isUdp
                  ? udpFlow(stream, outcome, dialOptions)
                  : new TcpChannel(stream, outcome, settings, dialOptions).controller.stream,
              );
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
    connect: dialler("tcp"),
    connectUdp: dialler("udp"),
    // Wisp cannot carry a ping, so the gateway answers for every host that the lists permit.
    ping: async (hostname, dialOptions) =>
      void (hasLists && await judge({ hostname }, dialOptions)),
    judgeName: (name) => restrictions.judgeName(name),
    close() {
      closed ??= new NetworkError("closed", "The Wisp upstream is closed");
      connector.close(closed);
    },
  };
}
