import { hasHostProxy } from "../../adapters/_fetch/host_proxy.ts";
import { planDescriptors } from "../../adapters/_listener/descriptors.ts";
import { listenHttp } from "../../adapters/_listener/http.ts";
import { systemLookup } from "../../adapters/_lookup/system_lookup.ts";
import { isOldDeno } from "../../adapters/_node/deno_handles.ts";
import { DestinationPolicy } from "../../adapters/_policy/policy.ts";
import { addressFinder } from "../../adapters/_server/addresses.ts";
import type { ServerEvent } from "../../adapters/_server/events.ts";
import { HANDSHAKE_TIMEOUT_MS } from "../../adapters/_server/options.ts";
import { corsProxyHandler } from "../../adapters/cors-proxy/mod.ts";
import { systemClock } from "../../internal/clock.ts";
import { type Command, untilAborted } from "../_command.ts";
import { openEventLog } from "../_event_log.ts";
import { outputFor, say, warn } from "../_log.ts";
import { frontDoorOptions, logServerEvent } from "../_server.ts";
import { checkedFetch } from "../_server_fetch.ts";
import { SERVER_FLAGS } from "../_server_flags.ts";

/** To sites, kept for later requests. */
const MAX_IDLE_CONNECTIONS = 256;

export const corsProxy: Command = {
  summary: "Run a CORS proxy, through which a guest in a browser tab can fetch any site",
  flags: [...SERVER_FLAGS, "allow", "only", "deny", "log", "log-file"],
  defaults: { host: "127.0.0.1", port: "6003", "shutdown-timeout": "2s" },
  async run(invocation) {
    const { flags, signal, defer } = invocation;
    const { allow, only, deny } = flags;
    const options = frontDoorOptions(flags);
    const { maxClients, spareConnections } = planDescriptors(options.maxClients);
    const log = openEventLog(invocation, outputFor(flags), { timed: true });
    const onEvent = (event: ServerEvent) => log && logServerEvent(log, event);
    const policy = new DestinationPolicy({ allow, only, deny });
    const { fetch, close } = checkedFetch(
      (target) => policy.check(target, { lookup: systemLookup }),
      Math.min(maxClients, MAX_IDLE_CONNECTIONS),
    );
    defer(close);
    // Behind a proxy of the host's, it is often that proxy alone that can resolve a name.
    const isProxied = ["http://a", "https://a"].some((url) => hasHostProxy(new URL(url)));
    // Old Deno's node:http cannot be told which address to connect to.
    const canPinAddress = !isProxied && !isOldDeno;
    const sites = { allow, only, deny, ...canPinAddress && { fetch, lookup: systemLookup } };
    const handler = corsProxyHandler({ ...options, ...sites, maxClients, onEvent });
    const findClient = addressFinder();
    const listener = await listenHttp({
      hostname: flags.host!,
      port: flags.port!,
      maxConnections: maxClients + spareConnections,
      handshakeTimeoutMs: HANDSHAKE_TIMEOUT_MS,
      clock: systemClock,
      respond: (request, hostname) => handler(request, { remoteAddr: { hostname } }),
      onDrop: (peer, rule) => onEvent({ type: "denied", client: findClient(peer), rule }),
      onError: warn,
    });
    defer(() => handler.close().then(listener.close));
    say(`The CORS proxy is at http://${listener.host}/`);
    await untilAborted(signal);
  },
};
