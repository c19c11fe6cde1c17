import { withDeadline } from "../../internal/deadline.ts";
import { ignore, messageOf, NetworkError } from "../../internal/errors.ts";
import { takeShortcut } from "../../internal/shortcuts.ts";
import type { ByteStream } from "../../internal/streams.ts";
import type { Account } from "../_memory.ts";
import type { ConnectionInfo } from "../events.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import type { DialOptions } from "../upstream.ts";
import { type Channel, resetChannel } from "./_splice.ts";

export function lock(stream: ByteStream): Channel {
  if (!stream?.readable || !stream.writable) {
    throw new TypeError("An upstream must resolve to { readable, writable }");
  }
  const reader = stream.readable.getReader();
  const writer = stream.writable.getWriter();
  takeShortcut(stream, reader, writer);
  return { reader, writer };
}

/** Opens a connection in time, and resets one that opens after its guest has stopped waiting. */
export async function dial(
  endpoint: { onEnd: () => void; readonly info: ConnectionInfo },
  { clock, guest, context: { limits, monitor } }: NetworkInterface,
  memory: Account,
  open: (options: DialOptions) => Promise<ByteStream>,
): Promise<Channel> {
  const guestLeft = new AbortController();
  endpoint.onEnd = () => guestLeft.abort(new NetworkError("closed", "The guest hung up"));
  const timeoutMs = limits.connectTimeoutMs;
  const deadline = { subject: "the upstream", timeoutMs, clock, signal: guestLeft.signal };
  const onRefusal = monitor.refusalReporter(endpoint.info.protocol);
  let opening: Promise<Channel> | undefined;
  const start = async (signal: AbortSignal) => {
    signal.addEventListener("abort", () => {
      if (!guestLeft.signal.aborted) monitor.reportLimit("connectTimeoutMs");
    });
    return lock(
      await open({
        signal,
        memory,
        onLimit: monitor.relayLimit,
        onRefusal,
        clock,
        guest,
        onRequest: (request) => monitor.emit("request", request),
        onTlsFailure: (failure) => monitor.emit("tlsFailure", failure),
      }),
    );
  };
  try {
    return await withDeadline(deadline, (signal) => opening = start(signal));
  } catch (cause) {
    opening?.then((outside) => resetChannel(outside, cause), ignore);
    if (cause instanceof NetworkError) throw cause;
    monitor.reportError(cause);
    throw new NetworkError("unreachable", messageOf(cause), { cause });
  } finally {
    endpoint.onEnd = ignore;
  }
}
