// TCP for Deno before 2.8, whose node:net can neither half-close nor reset. Deno's own sockets can
// half-close. In place of a reset they send FIN.

import { setTimeout as sleep } from "node:timers/promises";
import { deno, type DenoApi, type DenoConnection } from "../../internal/deno.ts";
import type { Address } from "../../internal/streams.ts";
import type { HostTcpListener, HostTcpSocket, TcpAcceptor } from "../_sockets/types.ts";
import { checkAddress, listenError } from "./listen.ts";

/** A waiting read holds its buffer, so only a read that follows a full one gets a large one. */
const IDLE_READ_SIZE = 4 * 1024;
const BUSY_READ_SIZE = 64 * 1024;
/** How long to wait after a failed accept, as for want of descriptors. */
const ACCEPT_PAUSE_MS = 100;

/** Opens a connection to an IP address. */
export async function connectTcp(target: Address, signal?: AbortSignal): Promise<HostTcpSocket> {
  return wrap(await deno!.connect({ hostname: target.hostname, port: target.port, signal }));
}

/** Opens a port. */
export function listenTcp(
  { hostname, port }: Address,
  acceptor: TcpAcceptor,
): Promise<HostTcpListener> {
  let listener: ReturnType<DenoApi["listen"]>;
  let isClosed = false;
  let openCount = 0;

  async function acceptOne(): Promise<void> {
    const connection = await listener.accept();
    if (openCount >= acceptor.maxConnections) return connection.close();
    const socket = wrap(connection, () => openCount--);
    openCount++;
    acceptor.accept(socket, connection.remoteAddr);
  }

  async function acceptAll(): Promise<void> {
    while (!isClosed) {
      await acceptOne().catch((error) => {
        if (isClosed) return;
        acceptor.onError(error);
        return sleep(ACCEPT_PAUSE_MS);
      });
    }
  }

  function close(): void {
    if (!isClosed) listener.close();
    isClosed = true;
  }

  checkAddress(hostname, port);
  try {
    listener = deno!.listen({ hostname, port });
  } catch (cause) {
    throw listenError(hostname, port, cause);
  }
  acceptAll();
  const localAddress = { hostname: listener.addr.hostname, port: listener.addr.port };
  return Promise.resolve({ localAddress, close });
}

function wrap(connection: DenoConnection, onClose?: () => void): HostTcpSocket {
  let readSize = IDLE_READ_SIZE;
  let isClosed = false;
  /** Closing does not end a write that a stalled peer never takes. */
  let abandonWrite: ((error: Error) => void) | undefined;
  connection.setNoDelay(true);
  connection.setKeepAlive(true);

  async function writeAll(chunk: Uint8Array): Promise<void> {
    for (let at = 0; at < chunk.length;) at += await connection.write(chunk.subarray(at));
  }

  function close(): void {
    if (isClosed) return;
    isClosed = true;
    connection.close();
    abandonWrite?.(new Error("The socket is closed"));
    onClose?.();
  }

  return {
    async read() {
      const buffer = new Uint8Array(readSize);
      const length = await connection.read(buffer);
      if (length === null) return;
      readSize = length === buffer.length ? BUSY_READ_SIZE : IDLE_READ_SIZE;
      return length === buffer.length ? buffer : buffer.slice(0, length);
    },
    write: (chunk) =>
      new Promise((resolve, reject) => {
        abandonWrite = reject;
        writeAll(chunk).then(resolve, reject);
      }),
    closeWrite: () => connection.closeWrite(),
    isSending: () => false, // with no reset, there is nothing to wait for
    close,
    reset: close,
  };
}
