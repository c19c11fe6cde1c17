import { Account } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import type { TcpEndpoint } from "./_tcp_endpoint.ts";
import type { TcpSocket } from "./types.ts";

/** What a server's own streams and parser cost for an idle connection. */
const SERVER_OVERHEAD = 4 * 1024;

/** Runs one of the stack's own servers on a connection, at its peer's expense. Never rejects. */
export async function serveLocally(
  endpoint: TcpEndpoint,
  nic: NetworkInterface,
  serve: (socket: TcpSocket, memory: Account) => Promise<void>,
): Promise<void> {
  const memory = new Account(nic.memory);
  try {
    memory.demand(SERVER_OVERHEAD);
    await serve(await endpoint.open(), memory);
  } catch (error) {
    endpoint.abort(error);
  }
  memory.close();
}
