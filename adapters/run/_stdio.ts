import { checkBytes } from "../../internal/checks.ts";
import { ignore } from "../../internal/errors.ts";
import { Ready } from "../_linux/epoll.ts";
import { O_NONBLOCK } from "../_linux/libc.ts";
import { watch } from "../_linux/loop.ts";
import { Errno } from "../_linux/system_error.ts";
import { call, F_DUPFD_CLOEXEC, O_CLOEXEC, O_RDWR, openPipe, orThrow, tryCall } from "./_system.ts";
import type { StdioMode } from "./types.ts";

const F_SETFL = 4;

/** One of the command's standard streams. */
export interface Stdio {
  commandEnd: number;
  /** This process's end, if it is a pipe. */
  ownEnd?: number;
}

/** Opens what is to be the command's descriptor `fd`. */
export function openStdio(fd: number, mode: StdioMode): Stdio {
  if (mode === "inherit") return { commandEnd: call("fcntl", fd, F_DUPFD_CLOEXEC, 3) };
  if (mode === "null") return { commandEnd: call("open", "/dev/null", O_RDWR | O_CLOEXEC) };
  const ends = openPipe();
  const [commandEnd, ownEnd] = fd === 0 ? ends : ends.reverse();
  call("fcntl", ownEnd, F_SETFL, O_NONBLOCK);
  return { commandEnd, ownEnd };
}

/** A stream that owns a pipe's read end. */
export function readableFrom(fd: number): ReadableStream<Uint8Array> {
  const pipe = new Pipe(fd);
  return new ReadableStream({
    async pull(output) {
      const chunk = new Uint8Array(64 * 1024);
      const length = await pipe.transfer("read", chunk);
      if (length > 0) return output.enqueue(chunk.slice(0, length));
      pipe.close();
      output.close();
    },
    cancel: () => pipe.close(),
  }, { highWaterMark: 0 });
}

/** A stream that owns a pipe's write end, and closes it at the latest when `ended` settles. */
export function writableTo(fd: number, ended: Promise<unknown>): WritableStream<Uint8Array> {
  const pipe = new Pipe(fd);
  const close = () => pipe.close();
  ended.then(close, close);
  return new WritableStream({
    start: ({ signal }) => signal.addEventListener("abort", close),
    async write(chunk) {
      checkBytes(chunk, "A chunk of input");
      while (chunk.length > 0) chunk = chunk.subarray(await pipe.transfer("write", chunk));
    },
    close,
  });
}

class Pipe {
  #fd: number | undefined;
  #stopWaiting = ignore;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Resolves to how many bytes were moved. */
  async transfer(direction: "read" | "write", bytes: Uint8Array): Promise<number> {
    while (this.#fd !== undefined) {
      const result = tryCall(direction, this.#fd, bytes, bytes.length);
      if (result !== -Errno.EAGAIN) return orThrow(result);
      await this.#untilReady(this.#fd, direction === "read" ? Ready.Read : Ready.Write);
    }
    throw new Error("The command's pipe is closed");
  }

  close(): void {
    this.#stopWaiting();
    if (this.#fd !== undefined) call("close", this.#fd);
    this.#fd = undefined;
  }

  #untilReady(fd: number, events: number): Promise<void> {
    return new Promise((resolve) => {
      const unwatch = watch(fd, events, () => this.#stopWaiting());
      this.#stopWaiting = () => {
        unwatch();
        resolve();
      };
    });
  }
}
