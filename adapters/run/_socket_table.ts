import { call, O_CLOEXEC, O_RDONLY, readWhole, tryCall } from "./_system.ts";

/** Established, FIN-WAIT-1, CLOSE-WAIT, LAST-ACK and closing. */
const SENDING_STATES = ["01", "04", "08", "09", "0B"];
const LISTENING_STATE = "0A";
/** 127.0.0.0/8, also as mapped into IPv6, and ::1, as the kernel writes them. */
const LOOPBACK = /^((0{16}FFFF0000)?\w{6}7F|0{24}01000000):/;
/** An address that takes IPv4: a plain one, a mapped one, or `::`. Its bytes are in reverse. */
const TAKES_IPV4 = /^(?:0{16}FFFF0000|0{24}(?=0{8}))?(\w\w)(\w\w)(\w\w)(\w\w):(\w+)$/;
const FILES = ["sockstat", "sockstat6", "tcp", "tcp6", "udp", "udp6"];

/** The sockets of a process's network namespace. Once open, the view outlasts the process. */
export class SocketTable {
  /** Those for IPv6 are missing if the kernel has none. */
  readonly #files = new Map<string, number>();

  constructor(pid: number) {
    for (const name of FILES) {
      const fd = tryCall("open", `/proc/${pid}/net/${name}`, O_RDONLY | O_CLOEXEC);
      if (fd >= 0) this.#files.set(name, fd);
    }
  }

  /** The bytes that each TCP socket has yet to see acknowledged. A FIN counts as one. */
  unacknowledged(): Map<string, number> {
    const found = new Map<string, number>();
    for (const [, local, remote, state, queues] of this.#rows("tcp")) {
      if (!SENDING_STATES.includes(state) || LOOPBACK.test(remote)) continue;
      const bytes = parseInt(queues, 16);
      if (bytes > 0) found.set(`${local} ${remote}`, bytes);
    }
    return found;
  }

  /** The IPv4 addresses at which a socket waits on `port`. 0 stands for all. */
  boundAddresses(protocol: "tcp" | "udp", port: number): number[] {
    return this.#rows(protocol).flatMap(([, local, , state]) => {
      const [, d, c, b, a, hexPort] = TAKES_IPV4.exec(local) ?? [];
      const isWaiting = protocol === "udp" || state === LISTENING_STATE;
      return isWaiting && parseInt(hexPort, 16) === port ? [parseInt(a + b + c + d, 16)] : [];
    });
  }

  close(): void {
    for (const fd of this.#files.values()) call("close", fd);
    this.#files.clear();
  }

  #rows(protocol: "tcp" | "udp"): string[][] {
    const noneInUse = new RegExp(`^${protocol}6?: inuse 0\\b`, "im");
    // Listing takes milliseconds even if there is nothing to list.
    return ["", "6"]
      .filter((version) => !noneInUse.test(this.#read(`sockstat${version}`)))
      .flatMap((version) => this.#read(protocol + version).split("\n"))
      .map((line) => line.trim().split(/\s+/));
  }

  #read(name: string): string {
    const fd = this.#files.get(name);
    return fd === undefined ? "" : new TextDecoder().decode(readWhole(fd));
  }
}
