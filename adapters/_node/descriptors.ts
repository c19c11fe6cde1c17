// When descriptors run out, Node drops new clients in silence. Deno, since 2.8, gives no error
// either, and never looks at the listener again.

import { closeSync, openSync, readFileSync } from "node:fs";
import type { Server } from "node:net";
import { devNull } from "node:os";
import process from "node:process";
import { clearInterval, setInterval } from "node:timers";
import { EMPTY } from "../../internal/bytes.ts";
import { deno } from "../../internal/deno.ts";
import { ignore, NetworkError } from "../../internal/errors.ts";
import { systemCode } from "../_sockets/errors.ts";
import { duplicateAsPipe, handleOf, hasWritingTwins, isOldDeno } from "./deno_handles.ts";
import { mayRead } from "./permission.ts";

const CHECK_MS = 500;
/** The runtimes' default. */
const BACKLOG = 511;
const LIMITS_PATH = "/proc/self/limits";

/** The most descriptors that one TCP socket takes. */
export const DESCRIPTORS_PER_SOCKET: number = hasWritingTwins ? 2 : 1;

/** How many descriptors the process may have open. Off Linux, or without permission, Infinity. */
export function descriptorLimit(): number {
  try {
    const limits = mayRead(LIMITS_PATH) ? readFileSync(LIMITS_PATH, "utf8") : "";
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/**
 * Has a listening `server` emit an `"error"` each time that the process runs out of descriptors, and
 * accept again once there are some.
 */
export function keepAccepting(server: Server): void {
  if (process.platform === "win32") return;
  let isReported = false;

  function report(): void {
    if (isReported || server.listenerCount("error") === 0) return;
    isReported = true;
    const message = "Out of file descriptors: no client is accepted until some are free. " +
      "Raise the limit with ulimit -n";
    server.emit("error", new NetworkError("limit", message));
  }

  const timer = setInterval(() => {
    if (!server.listening) return clearInterval(timer);
    if (!hasSpareDescriptor(server)) return report();
    isReported = false;
    // Always, since a shortage may have come and gone between two checks.
    if (deno && !isOldDeno) wake(server);
  }, CHECK_MS).unref();
  server.once("close", () => clearInterval(timer));
  server.prependListener("connection", () => hasSpareDescriptor(server) || report());
}

function hasSpareDescriptor(server: Server): boolean {
  try {
    if (mayRead(devNull)) {
      closeSync(openSync(devNull, "r"));
      return true;
    }
    const duplicate = duplicateAsPipe(server);
    duplicate?.close();
    return duplicate !== undefined;
  } catch (error) {
    return !["EMFILE", "ENFILE"].includes(systemCode(error));
  }
}

/** Neither call changes the socket, but each makes Deno poll it. Waiting clients keep their place. */
function wake(server: Server): void {
  const handle = handleOf(server);
  if (typeof server.address() === "string") handle.writeBuffer({ oncomplete: ignore }, EMPTY);
  else handle.listen(BACKLOG);
}
