import process from "node:process";
import { concat } from "../../internal/bytes.ts";
import { deno } from "../../internal/deno.ts";
import { messageOf } from "../../internal/errors.ts";
import { Ready } from "../_linux/epoll.ts";
import { watch } from "../_linux/loop.ts";
import { explainUserNamespaces } from "./_advice.ts";
import { Child, spawn } from "./_child.ts";
import { encodeCall, helperSource } from "./_helper.ts";
import {
  type Argument,
  call,
  FD_CLOEXEC,
  ints,
  orThrow,
  readLink,
  readText,
  readWhole,
  tryCall,
  writeSetting,
} from "./_system.ts";

const AF_UNIX = 1, SOCK_STREAM = 1, SOCK_CLOEXEC = 0x80000, MFD_CLOEXEC = 1;
const F_GETFD = 1, SOL_SOCKET = 1, SO_DOMAIN = 39, SCM_RIGHTS = 1, MSG_CMSG_CLOEXEC = 0x4000_0000;
const MAX_BLOCKING_MS = 20;
const UNSHARE = ["unshare", "--user", "--net", "--mount", "--propagation=slave", "--keep-caps"];
/** Says that the namespaces exist, and waits until they have ids: root needs its own to read Deno. */
const AWAIT_IDS = ["/bin/sh", "-c", 'echo >&0 && read -r line && exec "$@"', "sh"];
const EVAL = ["eval", "--no-config", "--no-npm", "--no-remote"];

/**
 * New user, network and mount namespaces, with a helper inside that makes calls on request. The
 * user namespace is what confines root too: its powers count for nothing outside it.
 */
export class Namespace {
  /** The helper, which later becomes the command. */
  readonly child: Child;
  readonly #channel: number;
  /** A file in memory, with what `unshare` and the helper print. */
  readonly #output: number;

  /** The helper inherits the descriptors in `lent`, under the same numbers. */
  constructor(lent: number[]) {
    const [memory, ends] = ints(0, 0);
    call("socketpair", AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, memory);
    this.#channel = ends[0];
    this.#output = tryCall("memfd_create", "guestwire", MFD_CLOEXEC);
    try {
      const stdio = [ends[1], this.#output, this.#output];
      const pid = spawn([...UNSHARE, ...AWAIT_IDS, denoPath(), ...EVAL, helperSource()], {
        env: helperEnvironment(),
        descriptors: [
          ...stdio.map((fd, index): [number, number] => [fd, index]),
          ...lent.map((fd): [number, number] => [fd, fd]),
        ],
        withheld: hostNetworkDescriptors(),
      });
      this.child = new Child(pid);
    } catch (cause) {
      this.close();
      throw new Error(`Cannot start unshare: ${messageOf(cause)}. Install util-linux`, { cause });
    } finally {
      call("close", ends[1]);
    }
  }

  /** Gives the namespace this process's own ids, and lets the helper start. */
  async mapIds(): Promise<void> {
    try {
      // It is soon ready. Yielding first would leave it idle behind whatever the caller does next.
      const isReady = tryCall("poll", ints(this.#channel, Ready.Read)[0], 1, MAX_BLOCKING_MS) > 0;
      if (!isReady) await this.#untilReadable();
      if (tryCall("read", this.#channel, new Uint8Array(1), 1) !== 1) throw this.#failure();
      mapOwnIds(this.child.pid);
    } catch (cause) {
      throw explainUserNamespaces(cause);
    }
    this.#send(Uint8Array.of(10));
  }

  /** Calls libc inside. Resolves to nothing if the helper is gone, as after an `exec`. */
  async tryCall(name: string, ...args: Argument[]): Promise<number | undefined> {
    this.#send(concat(encodeCall(name, args)));
    const reply = await this.#receive(4);
    return reply && new Int32Array(reply.buffer)[0];
  }

  /** Calls libc inside, and rejects with a failure. */
  async call(name: string, ...args: Argument[]): Promise<number> {
    const result = await this.tryCall(name, ...args);
    if (result === undefined) throw this.#failure();
    return orThrow(result);
  }

  /** Gives this process a copy of one of the helper's descriptors. */
  async takeDescriptor(fd: number): Promise<number> {
    // A `cmsghdr`: its length in 64 bits, its level and type, then the descriptor.
    const [control, fields] = ints(20, 0, SOL_SOCKET, SCM_RIGHTS, fd, 0);
    const message = [0, 0, [new Uint8Array(1), 1], 1, control, control.length, 0];
    this.#send(concat(encodeCall("sendmsg", [0, message, 0])));
    fields[4] = -1;
    await this.#untilReadable();
    call("recvmsg", this.#channel, message, MSG_CMSG_CLOEXEC);
    if (fields[4] < 0) throw this.#failure();
    await this.#receive(4);
    return fields[4];
  }

  /** Lets go of the helper. If it has not become the command, it then exits. */
  close(): void {
    call("close", this.#channel);
    tryCall("close", this.#output);
  }

  /** A failure shows as the lack of an answer. */
  #send(bytes: Uint8Array): void {
    while (bytes.length > 0) {
      const length = tryCall("write", this.#channel, bytes, bytes.length);
      if (length < 0) return;
      bytes = bytes.subarray(length);
    }
  }

  async #receive(length: number): Promise<Uint8Array | undefined> {
    await this.#untilReadable();
    const bytes = new Uint8Array(length);
    return tryCall("read", this.#channel, bytes, length) === length ? bytes : undefined;
  }

  #untilReadable(): Promise<void> {
    return new Promise((resolve) => {
      const unwatch = watch(this.#channel, Ready.Read, () => {
        unwatch();
        resolve();
      });
    });
  }

  #failure(): Error {
    const output = new TextDecoder().decode(readWhole(this.#output));
    return new Error(output.trim().split("\n")[0] || "The namespace's helper was killed");
  }
}

/** A compiled program is not a Deno that can `eval`. */
function denoPath(): string {
  return deno?.build.standalone ? "deno" : process.execPath;
}

/** What Deno needs to start, and nothing that is meant for the command. */
function helperEnvironment(): string[] {
  const kept = ["PATH", "HOME", "XDG_CACHE_HOME", "DENO_DIR", "LD_LIBRARY_PATH"]
    .filter((name) => process.env[name] !== undefined)
    .map((name) => `${name}=${process.env[name]}`);
  const flags = [
    "NO_COLOR",
    "DENO_NO_UPDATE_CHECK",
    "DENO_NO_PACKAGE_JSON",
    "DENO_DISABLE_NODE_SHIM",
  ];
  return [...kept, ...flags.map((name) => `${name}=1`)];
}

/** Root may map every id, and so keeps its access to all files. Others may map only their own. */
function mapOwnIds(pid: number): void {
  const CAP_SETGID_AND_SETUID = 0xc0n;
  const [, capabilities = "0"] = /^CapEff:\s*(\w+)/m.exec(readText("/proc/self/status")) ?? [];
  const mapsAll = (BigInt(`0x${capabilities}`) & CAP_SETGID_AND_SETUID) === CAP_SETGID_AND_SETUID;
  if (!mapsAll) writeSetting(`/proc/${pid}/setgroups`, "deny");
  for (const kind of ["uid", "gid"]) {
    const own = call(`gete${kind}`);
    const map = mapsAll
      ? readText(`/proc/self/${kind}_map`).replace(/(\d+) +\d+ +(\d+)/g, "$1 $1 $2")
      : `${own} ${own} 1`;
    writeSetting(`/proc/${pid}/${kind}_map`, map);
  }
}

/**
 * The descriptors that a child would inherit, and that lead into the host's network. Files, pipes
 * and Unix sockets are handed on, as `make` and a shell's `<(…)` need.
 */
function hostNetworkDescriptors(): number[] {
  const [, tableSize] = /^FDSize:\s*(\d+)/m.exec(readText("/proc/self/status")) ?? [];
  if (!tableSize) throw new Error("/proc is not mounted");
  const found = [];
  for (let fd = 3; fd < Number(tableSize); fd++) {
    const flags = tryCall("fcntl", fd, F_GETFD);
    const isInherited = flags >= 0 && (flags & FD_CLOEXEC) === 0;
    if (isInherited && (isNetworkSocket(fd) || isNetworkDevice(fd))) found.push(fd);
  }
  return found;
}

function isNetworkSocket(fd: number): boolean {
  const [[memory, domain], [length]] = [ints(0), ints(4)];
  const isSocket = tryCall("getsockopt", fd, SOL_SOCKET, SO_DOMAIN, memory, length) === 0;
  return isSocket && domain[0] !== AF_UNIX;
}

function isNetworkDevice(fd: number): boolean {
  return /^\/dev\/(net\/tun|tap\d|ppp|vhost-net)/.test(readLink(`/proc/self/fd/${fd}`) ?? "");
}
