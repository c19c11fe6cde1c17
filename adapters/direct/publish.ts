import { systemClock } from "../../internal/clock.ts";
import { checkRange, checkType } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import type { Stack } from "../../stack/mod.ts";
import { checkRuntime } from "../_node/runtime.ts";
import { publishTcp } from "./_published_tcp.ts";
import { publishUdp } from "./_published_udp.ts";
import type { PublishedPort, PublishOptions } from "./publish_types.ts";

/**
 * Listens on a port of the host, and passes each TCP connection, or each UDP client's datagrams,
 * on through `gateway`.
 */
export async function publishPort(
  gateway: Pick<Stack, "connect"> & Partial<Pick<Stack, "connectUdp">>,
  options: PublishOptions,
): Promise<PublishedPort> {
  checkRuntime();
  const { protocol = "tcp", hostname = "127.0.0.1", port, target, onError = ignore } = options;
  const { maxConnections = 1024, idleTimeoutMs = 60_000, clock = systemClock } = options;
  if (protocol !== "tcp" && protocol !== "udp") {
    throw new TypeError(`protocol must be "tcp" or "udp": got ${protocol}`);
  }
  const method = protocol === "tcp" ? "connect" : "connectUdp";
  if (typeof gateway?.[method] !== "function") throw new TypeError(`gateway must have ${method}`);
  checkType(onError, "onError", "function");
  checkType(target?.hostname ?? "", "target.hostname", "string");
  checkRange("target.port", target?.port, 1, 0xffff);
  const settings = {
    hostname,
    port,
    clock,
    maxConnections: checkRange("maxConnections", maxConnections, 1, Infinity),
    idleTimeoutMs: checkRange("idleTimeoutMs", idleTimeoutMs, 1, Infinity),
    onError: (error: unknown) => void Promise.resolve(error).then(onError).catch(ignore),
  };
  if (protocol === "tcp") return await publishTcp(() => gateway.connect(target), settings);
  return await publishUdp(() => gateway.connectUdp!(target), settings);
}
