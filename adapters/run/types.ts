import type { Clock } from "../../internal/clock.ts";

/** Where a standard stream leads: to this process's own, to the script, or nowhere. */
export type StdioMode = "inherit" | "piped" | "null";

/** Options of {@linkcode runCommand}. */
export interface RunOptions {
  /** Changes to this process's environment. `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  /** The command's working folder; this process's by default. */
  cwd?: string;
  /** The command's input; `"inherit"` by default. */
  stdin?: StdioMode;
  /** The command's output; `"inherit"` by default. */
  stdout?: StdioMode;
  /** The command's error output; `"inherit"` by default. */
  stderr?: StdioMode;
  /** Certificates in PEM, which the command trusts as well as the system's roots. */
  trust?: string | Promise<string | undefined>;
  /** The MAC address of the command's interface; random by default. */
  mac?: string;
  /** Hands this process's signals to the command while it runs, and stops whenever the command does. */
  forwardSignals?: boolean;
  /** How long to wait after the exit for sent data that makes no progress; 10 s by default. */
  lingerMs?: number;
  /** What `lingerMs` is measured by; the system's clock by default. */
  clock?: Clock;
}

/** How a command ended. */
export interface CommandStatus {
  /** Its exit code or, as in a shell, 128 plus the number of the signal that killed it. */
  code: number;
  /** The signal that killed it, such as `"SIGTERM"`. */
  signal?: string;
  /** False if the wait for what it had sent was given up, and those connections were reset. */
  isDelivered: boolean;
}

/** A command behind a gateway. Disposing of it kills it, and unplugs it at once. */
export interface RunningCommand extends AsyncDisposable {
  /** Its process id. */
  readonly pid: number;
  /** The IPv4 address that the gateway leased to it. */
  readonly address: string;
  /** Its input, if that is `"piped"`. */
  readonly stdin: WritableStream<Uint8Array> | undefined;
  /** Its output, if that is `"piped"`. */
  readonly stdout: ReadableStream<Uint8Array> | undefined;
  /** Its error output, if that is `"piped"`. */
  readonly stderr: ReadableStream<Uint8Array> | undefined;
  /** Resolves once it has exited, what it sent has left the gateway, and its link is unplugged. */
  readonly status: Promise<CommandStatus>;
  /** Sends it a signal, `"SIGTERM"` by default. Does nothing once it has exited. */
  kill(signal?: string): void;
}
