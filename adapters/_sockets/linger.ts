// A reset makes the kernel discard what it has not sent, though a guest was told that it arrived.

import { clearInterval, setInterval } from "node:timers";
import { setImmediate } from "node:timers/promises";
import { ignore } from "../../internal/errors.ts";
import type { HostTcpSocket } from "./types.ts";

/** How long a peer has to take those bytes. */
export const LINGER_MS = 60_000;
const CHECK_MS = 25;
/** Beyond this many sockets, the one that has waited longest is reset. */
const MAX_LINGERING = 256;

/** Each lingering socket's way to stop waiting, oldest first. */
const lingering = new Set<() => void>();

/** Calls `reset` once `socket` has sent what it holds. `underWay` is its last read. */
export function whenSent(
  socket: HostTcpSocket,
  underWay: Promise<unknown> | undefined,
  reset: () => void,
): void {
  if (!socket.isSending()) return reset();
  const deadline = performance.now() + LINGER_MS;
  const timer = setInterval(() => {
    if (!socket.isSending() || performance.now() > deadline) finish();
  }, CHECK_MS);

  function finish(): void {
    lingering.delete(finish);
    clearInterval(timer);
    reset();
  }

  /** A peer that is blocked in a write of its own would never get round to reading. */
  async function discardInput(): Promise<void> {
    await underWay;
    while (await socket.read()) await setImmediate();
  }

  lingering.add(finish);
  if (lingering.size > MAX_LINGERING) lingering.values().next().value!();
  discardInput().catch(ignore);
}
