// The one writer behind `--log`, which people read, and `--log-file`, which programs read.

import { closeSync, fstatSync, ftruncateSync, openSync, writeFileSync } from "node:fs";
import { messageOf } from "../internal/errors.ts";
import type { Invocation } from "./_command.ts";
import { type Output, warn } from "./_log.ts";

/** Of the lines of `--log-file`. New events and fields may come without a new version. */
const FORMAT_VERSION = 1;

/**
 * Records one event: `fields` in `--log-file`, and `line`, if there is one, in `--log`. Both may
 * hold a peer's text, which is escaped. Neither may hold a secret.
 */
export type EventLog = (event: string, fields: object, line?: string) => void;

/** The log that the flags ask for, if any. A server's lines are `timed`, as they are read later. */
export function openEventLog(
  { flags, defer }: Invocation,
  { record }: Output,
  { timed = false } = {},
): EventLog | undefined {
  const file = flags["log-file"] === undefined ? undefined : new LogFile(flags["log-file"]);
  if (!file && !flags.log) return;
  defer(() => file?.close());
  return (event, fields, line) => {
    const time = new Date().toISOString();
    file?.append(time, event, fields);
    if (flags.log && line !== undefined) record(timed ? `${time} ${line}` : line);
  };
}

/** A view of `log` that names a server's `client` in every event. */
export function forClient(log: EventLog, client: string): EventLog {
  return (event, fields, line) => log(event, { client, ...fields }, line && `${client} ${line}`);
}

/** Each line goes straight to the file, whole or not at all, so it parses however the process ends. */
class LogFile {
  readonly #path: string;
  #fd: number | undefined;
  /** How many events could not be written since the last that could. */
  #lost = 0;
  #hasWarned = false;

  constructor(path: string) {
    this.#path = path;
    try {
      this.#fd = openSync(path, "a");
    } catch (error) {
      throw new Error(`Cannot write the log ${path}: ${messageOf(error)}`);
    }
  }

  append(time: string, event: string, fields: object): void {
    if (this.#fd === undefined) return;
    const gap = this.#lost > 0 ? jsonLine(time, "lost", { count: this.#lost }) : "";
    try {
      appendWhole(this.#fd, gap + jsonLine(time, event, fields));
      this.#lost = 0;
    } catch (error) {
      if (!this.#hasWarned) warn(`Cannot write the log ${this.#path}: ${messageOf(error)}`);
      this.#hasWarned = true;
      this.#lost++;
    }
  }

  close(): void {
    closeSync(this.#fd!);
    this.#fd = undefined;
  }
}

function jsonLine(time: string, event: string, fields: object): string {
  const json = JSON.stringify({ version: FORMAT_VERSION, time, event, ...fields });
  // JSON lets through characters at which some readers split lines, and that drive terminals.
  const escape = (character: string) =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${json.replace(/[^ -~]/g, escape)}\n`;
}

function appendWhole(fd: number, text: string): void {
  const before = fstatSync(fd);
  try {
    writeFileSync(fd, text);
  } catch (error) {
    // A full disk may have taken half a line.
    if (before.isFile()) ftruncateSync(fd, before.size);
    throw error;
  }
}
