import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { printable } from "../../internal/text.ts";
import { createCable, createGateway, createHost, type Upstream } from "../../mod.ts";
import type { Command, Invocation } from "../_command.ts";
import { UsageError } from "../_usage_error.ts";
import { GATEWAY_FLAGS, UPSTREAM_FLAGS } from "../_flags.ts";
import { planGateways } from "../_gateway.ts";
import { say } from "../_log.ts";

const SITE = "demo.guestwire.test";
const PAGE = "Hello from a real web server, by way of Ethernet, IPv4, TCP and fetch().\n";
/** How much of the body is shown. */
const PREVIEW_LENGTH = 1000;

export const demo: Command = {
  summary: "Watch an in-process guest take a lease and fetch a page",
  operand: { name: "URL", kind: "optional" },
  flags: [...UPSTREAM_FLAGS, ...GATEWAY_FLAGS],
  defaults: { upstream: "fetch", dns: "stand-in", trace: true },
  async run(invocation) {
    const { flags, operands: [text], signal, defer } = invocation;
    const url = parseUrl(text ?? SITE);
    // The guest has no TLS, so the gateway speaks it on the guest's behalf.
    const upgradeToHttps = url.protocol === "https:";
    if (upgradeToHttps && flags.upstream !== "fetch") {
      throw new UsageError("The demo's guest has no TLS: an https URL needs --upstream fetch");
    }
    url.protocol = "http:";
    const routes = text ? [] : [{ hostname: SITE, upstream: await openSite(defer) }];
    const setup = { routes, upgradeToHttps, resolvesLocalhost: true };
    const { options, equip } = await planGateways(invocation, setup);
    const gateway = createGateway(options);
    const guest = createHost({ mtu: options.mtu, ipv6: options.ipv6 });
    const [left, right] = createCable();
    equip(gateway);
    gateway.attach(left);
    guest.attach(right);
    defer(() => gateway.close());

    say("The guest asks for an address (-> to the gateway, <- to the guest):");
    await guest.requestLease({ signal });
    const ipv6 = flags.ipv6 ? ` and ${await guest.requestIpv6Address({ signal })}` : "";
    say(`\nThe guest, now ${guest.address}${ipv6}, fetches ${url}:`);
    const response = await guest.fetch(url, { signal });
    const { size, preview } = await summarize(response);
    await new Promise((resolve) => setTimeout(resolve, 50)); // so that the FINs are shown too
    gateway.close();
    say(`\n${response.status} ${printable(response.statusText)}, ${size} bytes:`);
    for (const line of preview.trimEnd().split(/\r?\n/)) say(`  ${printable(line)}`);
    if (response.status >= 400) {
      throw new Error(`The request failed with status ${response.status}`);
    }
  },
};

function parseUrl(text: string): URL {
  const full = text.includes("://") ? text : `http://${text}`;
  if (/^https?:/i.test(full) && URL.canParse(full)) return new URL(full);
  throw new UsageError(`'${text}' is not an http or https URL`);
}

/** Starts a web server on loopback, and gives an upstream whose every fetch goes to it. */
async function openSite(defer: Invocation["defer"]): Promise<Upstream> {
  const server = createServer((_request, response) => response.end(PAGE));
  await once(server.listen(0, "127.0.0.1"), "listening");
  defer(() => server.close());
  const { port } = server.address() as AddressInfo;
  return fetchUpstream({ fetch: (_url, init) => fetch(`http://127.0.0.1:${port}/`, init) });
}

async function summarize(response: Response): Promise<{ size: number; preview: string }> {
  const decoder = new TextDecoder();
  let size = 0;
  let preview = "";
  for await (const chunk of response.body ?? []) {
    if (size < PREVIEW_LENGTH) {
      preview += decoder.decode(chunk.subarray(0, PREVIEW_LENGTH - size), { stream: true });
    }
    size += chunk.length;
  }
  return { size, preview };
}
