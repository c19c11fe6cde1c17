import { Socket, type SocketConstructorOpts } from "node:net";
import { ignore } from "../../internal/errors.ts";
import process from "node:process";

interface Bindings {
  binding(name: "pipe_wrap"): { Pipe: new (type: 0) => { open(fd: number): number } };
}

/**
 * Under Deno, a second descriptor for `socket`, opened as a pipe, to write through. Once the peer
 * has sent FIN, Deno's node:net fails any write that has to wait, but its pipes do not.
 * `Deno.connect` is no way out, as it always sends FIN and never RST.
 *
 * This needs Deno's internals. Without them there is no twin, and such a write is a reset.
 */
export function writingTwin(socket: Socket): Socket | undefined {
  if (!("Deno" in globalThis) || process.platform === "win32") return;
  try {
    const handle = new ((process as unknown as Bindings).binding("pipe_wrap").Pipe)(0);
    const fd = (socket as unknown as { _handle: { fdForIpc(): number } })._handle.fdForIpc();
    if (fd < 0 || handle.open(fd) !== 0) return;
    // Each write's own callback reports its error.
    return new Socket({ handle, readable: false } as SocketConstructorOpts).on("error", ignore);
  } catch {
    return;
  }
}
