// The program that runs inside the new namespaces until it becomes the command. Deno has threads,
// and so can neither make a user namespace nor enter one; `unshare` starts a second Deno in it.
// That one only makes the calls that it is sent. It is handed over as text, since this file may be
// in a bundle or behind a URL.

import { type Argument, bindCalls, type Call } from "./_system.ts";

/** Takes a 4-byte length and a call in JSON from standard input, and answers with a 4-byte result. */
function serveCalls(call: Call): void {
  const F_DUPFD_CLOEXEC = 1030, EINTR = 4;
  const channel = call("fcntl", 0, F_DUPFD_CLOEXEC, 3);
  const revive = (_: string, value: { bytes?: number[] }) =>
    value.bytes ? Uint8Array.from(value.bytes) : value;

  function receive(length: number): ArrayBuffer {
    const bytes = new Uint8Array(length);
    for (let filled = 0; filled < length;) {
      const result = call("read", channel, bytes.subarray(filled), length - filled);
      if (result > 0) filled += result;
      else if (result !== -EINTR) call("_exit", 1);
    }
    return bytes.buffer;
  }

  for (;;) {
    const [length] = new Uint32Array(receive(4));
    const [name, ...args] = JSON.parse(new TextDecoder().decode(receive(length)), revive);
    const result = Int32Array.of(call(name, ...args));
    call("write", channel, new Uint8Array(result.buffer), 4);
  }
}

export function helperSource(): string {
  return `(${serveCalls})((${bindCalls})())`;
}

export function encodeCall(name: string, args: Argument[]): Uint8Array[] {
  const text = new TextEncoder().encode(JSON.stringify(toJson([name, ...args])));
  return [new Uint8Array(Uint32Array.of(text.length).buffer), text];
}

/** A replacer would not do: a `Buffer` turns itself into a plain object before that is called. */
function toJson(argument: Argument): unknown {
  if (typeof argument !== "object") return argument;
  return Array.isArray(argument) ? argument.map(toJson) : { bytes: [...argument] };
}
