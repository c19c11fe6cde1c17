import { call, O_CLOEXEC, O_RDONLY, readWhole, tryCall } from "./_system.ts";

/** Established, FIN-WAIT-1, CLOSE-WAIT, LAST-ACK and closing. */
const SENDING_STATES = ["01", "04", "08", "09", "0B"];
/** 127.0.0.0/8, also as mapped into IPv6, and ::1, as the kernel writes them. */
const LOOPBACK = /^((0{16}FFFF0000)?\w{6}7F|0{24}01000000):/;

/** The TCP sockets of a process's network namespace. Once open, the view outlasts the process. */
export class SocketTable {
  /** For IPv4, and for IPv6 if the kernel has it, whose sockets may speak IPv4. */
  readonly #files: { counts: number; sockets: number }[];

  constructor(pid: number) {
    const open = (name: string) =>
      tryCall("open", `/proc/${pid}/net/${name}`, O_RDONLY | O_CLOEXEC);
    this.#files = ["", "6"]
      .map((version) => ({ counts: open(`sockstat${version}`), sockets: open(`tcp${version}`) }))
      .filter(({ counts, sockets }) => counts >= 0 && sockets >= 0);
  }

  /** The bytes that each socket has yet to see acknowledged. A FIN counts as one. */
  unacknowledged(): Map<string, number> {
    const read = (fd: number) => new TextDecoder().decode(readWhole(fd));
    // Listing takes milliseconds even if there is nothing to list.
    const inUse = this.#files.filter(({ counts }) => !/^TCP6?: inuse 0\b/m.test(read(counts)));
    const found = new Map<string, number>();
    for (const line of inUse.flatMap(({ sockets }) => read(sockets).split("\n"))) {
      const [, local, remote, state, queues] = line.trim().split(/\s+/);
      if (!SENDING_STATES.includes(state) || LOOPBACK.test(remote)) continue;
      const bytes = parseInt(queues, 16);
      if (bytes > 0) found.set(`${local} ${remote}`, bytes);
    }
    return found;
  }

  close(): void {
    for (const fd of this.#files.flatMap(Object.values)) call("close", fd);
  }
}
