import { once } from "node:events";
import { checkOptions, checkRange } from "../../internal/checks.ts";
import type { Address } from "../../internal/streams.ts";
import type { DialOptions, Upstream } from "../../stack/mod.ts";
import { listenUdp } from "../_node/listen.ts";
import { refuse } from "../_policy/restrictions.ts";
import { systemCode } from "../_sockets/errors.ts";
import { directUpstream } from "./upstream.ts";

/** Options of {@linkcode hostUpstream}. */
export interface HostUpstreamOptions {
  /** The ports that may be reached, by TCP and by UDP. */
  ports: readonly number[];
  /** Opens connections in place of the runtime's sockets. */
  dialler?: Upstream;
}

const IPV4 = "127.0.0.1", IPV6 = "::1";

/**
 * An upstream to this machine's loopback, at the granted ports only. It ignores the name that it is
 * dialled by, so choose one with `routeUpstream`.
 */
export function hostUpstream(options: HostUpstreamOptions): Required<Upstream> {
  const { ports, dialler } = checkOptions(options, { ports: "any", dialler: "any" });
  if (!Array.isArray(ports)) throw new TypeError("ports must be an array of port numbers");
  const granted = new Set(ports.map((port) => checkRange("ports", port, 1, 0xffff)));
  const allow = [...granted].flatMap((port) => [`${IPV4}:${port}`, `[${IPV6}]:${port}`]);
  const loopback = directUpstream({ allow, dialler });

  function checkGranted(target: Address, dial?: DialOptions): void {
    if (granted.has(target.port)) return;
    const reason = `port ${target.port} of the host is not granted; permit it with ` +
      `--host-port ${target.port} or the ports option`;
    throw refuse(target, "not granted", reason, dial?.onRefusal);
  }

  return {
    async connect(target, dial) {
      checkGranted(target, dial);
      return await loopback.connect({ hostname: "localhost", port: target.port }, dial);
    },
    async connectUdp(target, dial) {
      checkGranted(target, dial);
      const { port } = target;
      return await loopback.connectUdp({ hostname: await findUdpService(port), port }, dial);
    },
    carriesUdp: loopback.carriesUdp,
    ping: (_, dial) => loopback.ping("localhost", dial),
    judgeName: () => ({ needsStandIn: true }),
    close: loopback.close,
  };
}

/** The searches under way, by port. Two at once would take each other for the service. */
const searches = new Map<number, Promise<string>>();

/** UDP has no handshake to show where a service is, but an address that it holds cannot be bound. */
function findUdpService(port: number): Promise<string> {
  async function search(): Promise<string> {
    const isIpv6Only = await isBound(IPV6, port) && !await isBound(IPV4, port);
    searches.delete(port);
    return isIpv6Only ? IPV6 : IPV4;
  }
  if (!searches.has(port)) searches.set(port, search());
  return searches.get(port)!;
}

async function isBound(address: string, port: number): Promise<boolean> {
  try {
    const { socket } = await listenUdp(address, port);
    await once(socket.close(), "close");
    return false;
  } catch (error) {
    return systemCode((error as Error).cause) === "EADDRINUSE";
  }
}
