// Reaches under Deno's node:net, for what it does not do as Node does.

import { type Server, Socket } from "node:net";
import process from "node:process";
import { deno } from "../../internal/deno.ts";
import { ignore } from "../../internal/errors.ts";

/** What stands for a descriptor inside node:net. A negative result is an error. */
interface Handle {
  /** Duplicates the descriptor. */
  fdForIpc(): number;
  open(fd: number): number;
  listen(backlog: number): number;
  writeBuffer(request: { oncomplete(): void }, data: Uint8Array): number;
  close(): void;
}

interface Bindings {
  binding(name: "pipe_wrap"): { Pipe: new (type: 0) => Handle };
}

/** Before 2.8, Deno's node:net has no such handles, and can neither half-close nor reset. */
export const isOldDeno: boolean = /^2\.[0-7]\./.test(deno?.version.deno ?? "");

/** Whether a socket that sends much takes a second descriptor, its {@linkcode writingTwin}. */
export const hasWritingTwins: boolean = !!deno && !isOldDeno && process.platform !== "win32";

export function handleOf(owner: Socket | Server): Handle {
  return (owner as unknown as { _handle: Handle })._handle;
}

/** A second descriptor for `owner`, unless none is left. Throws if Deno's internals have changed. */
export function duplicateAsPipe(owner: Socket | Server): Handle | undefined {
  const { Pipe } = (process as unknown as Bindings).binding("pipe_wrap");
  const fd = handleOf(owner).fdForIpc();
  if (fd < 0) return;
  const pipe = new Pipe(0);
  return pipe.open(fd) === 0 ? pipe : undefined;
}

/**
 * Under Deno, a second descriptor for `socket`, opened as a pipe, to write through. Once the peer
 * has sent FIN, Deno's node:net fails any write that has to wait, but its pipes do not.
 * `Deno.connect` is no way out, as it always sends FIN and never RST.
 *
 * Where there is no twin, such a write is a reset.
 */
export function writingTwin(socket: Socket): Socket | undefined {
  if (!hasWritingTwins) return;
  try {
    const handle = duplicateAsPipe(socket);
    // Each write's own callback reports its error.
    return handle &&
      new Socket({ handle, readable: false } as object).on("error", ignore);
  } catch {
    return;
  }
}
