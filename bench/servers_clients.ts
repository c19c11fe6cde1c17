// The clients of bench/servers.ts. As a script, this is the greedy one: `servers_clients.ts KIND URL`.

import { WebSocket } from "ws";
import { webSocketLink } from "../adapters/websocket/mod.ts";
import { wispUpstream } from "../adapters/wisp/mod.ts";
import { type Address, type ByteStream, createHost } from "../mod.ts";
import { local, serveFlood, serveTcp } from "../tests/support/wisp.ts";

export interface Client {
  connect(target: Address): Promise<ByteStream>;
  close(): void;
}

/** Connects to the server of the command `kind`, as if through a proxy from `address`. */
export async function join(kind: string, url: string, address: string): Promise<Client> {
  class Forwarded extends WebSocket {
    constructor(url: string, protocols: string[] = []) {
      super(url, protocols, { headers: { "x-forwarded-for": address } });
    }
  }
  if (kind === "wisp-server") return wispUpstream(url, { WebSocket: Forwarded });
  const guest = createHost();
  guest.attach(webSocketLink(new Forwarded(url)));
  await guest.requestLease();
  return guest;
}

/** Downloads, uploads and dials on four WebSockets, and prints its rates every second. */
async function beGreedy(kind: string, url: string): Promise<void> {
  let [size, dials] = [0, 0];
  const source = local((await serveFlood(Infinity)).port);
  const sink = local((await serveTcp((socket: { resume(): void }) => socket.resume())).port);
  const block = new Uint8Array(65536);
  const jobs = {
    async download(client: Client) {
      for await (const chunk of (await client.connect(source)).readable) size += chunk.length;
    },
    async upload(client: Client) {
      const writer = (await client.connect(sink)).writable.getWriter();
      while (true) await writer.write(block);
    },
    async dial(client: Client) {
      for (;; dials++) await (await client.connect(sink)).readable.cancel();
    },
  };
  for (let count = 0; count < 4; count++) {
    const client = await join(kind, url, "198.51.100.1");
    for (const job of [...Object.values(jobs), ...Object.values(jobs)]) job(client);
  }
  setInterval(() => console.log(JSON.stringify([performance.now() / 1000, size, dials])), 1000);
}

if (import.meta.main) await beGreedy(Deno.args[0], Deno.args[1]);
