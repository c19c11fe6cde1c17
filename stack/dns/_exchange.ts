import {
  DnsDeframer,
  type DnsMessage,
  type DnsQuestion,
  encodeDns,
  frameDns,
  matchDnsResponse,
} from "../../dns/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { withDeadline } from "../../internal/deadline.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
import type { Upstream } from "../upstream.ts";

const RESEND_MS = 1000;
const TIMEOUT_MS = 10_000;

/** Asks `server` over UDP, and over TCP if UDP is not to be had or the response is truncated. */
export function exchange(
  question: DnsQuestion,
  dialler: Upstream,
  server: Address,
  { clock, signal }: { clock: Clock; signal?: AbortSignal },
): Promise<DnsMessage> {
  const [id] = crypto.getRandomValues(new Uint16Array(1));
  const query = encodeDns({ id, recursionDesired: true, questions: [question] });
  const subject = `DNS server ${server.hostname}`;

  /** Sends the query and waits for its response, then ends the channel. */
  async function ask(channel: ByteStream | DatagramFlow, signal: AbortSignal, tcp?: DnsDeframer) {
    const reader = channel.readable.getReader();
    const writer = channel.writable.getWriter();
    let cancelResend = ignore;
    const send = () => {
      writer.write(tcp ? frameDns(query) : query.slice()).catch(ignore);
      if (!tcp) cancelResend = clock.schedule(RESEND_MS, send);
    };
    const end = () => reader.cancel().catch(ignore);
    signal.addEventListener("abort", end);
    try {
      signal.throwIfAborted();
      send();
      for (let read; !(read = await reader.read()).done;) {
        for (const bytes of tcp?.feed(read.value) ?? [read.value]) {
          const response = matchDnsResponse(query, bytes);
          if (response) return response;
        }
      }
      throw new NetworkError("unreachable", `${subject} hung up without an answer`);
    } finally {
      cancelResend();
      end();
    }
  }

  return withDeadline({ subject, timeoutMs: TIMEOUT_MS, clock, signal }, async (signal) => {
    // A Wisp server without UDP says so only after the flow has opened.
    const response = await dialler.connectUdp?.(server, { signal })
      .then((flow) => ask(flow, signal)).catch(ignore);
    if (response && !response.truncated) return response;
    signal.throwIfAborted();
    return ask(await dialler.connect(server, { signal }), signal, new DnsDeframer());
  });
}
