/**
 * A folder's files for `serveTftp`, on Deno and Node.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createGateway, serveTftp } from "@guestwire/guestwire";
 * import { tftpFolder } from "@guestwire/guestwire/adapters/tftp";
 *
 * const gateway = createGateway();
 * const server = serveTftp(gateway, tftpFolder("."));
 * assert.equal(server.localAddress.port, 69);
 * gateway.close();
 * ```
 *
 * @module
 */

import { constants, statSync } from "node:fs";
import { type FileHandle, open, realpath, stat } from "node:fs/promises";
import { isAbsolute, join, relative, resolve, sep } from "node:path";
import { ignore } from "../../internal/errors.ts";
import type { TftpFile, TftpFiles } from "../../stack/mod.ts";

export type { Address, TftpFile, TftpFiles, TftpRequest } from "../../stack/mod.ts";

const CHUNK_SIZE = 64 * 1024;
/** Should the file be swapped after it was checked, a link is not followed nor a FIFO waited for. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
/** The failures that a client can cause by its choice of name. */
const NO_SUCH_FILE = ["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG"];

/**
 * Gives the regular files in a folder and below it. Names start at the folder, and may use `/` or
 * `\`. Whatever lies outside it, by `..` or by a link, is not found.
 */
export function tftpFolder(path: string): TftpFiles {
  if (typeof path !== "string" || path === "") throw new TypeError("path must name a folder");
  const folder = resolve(path);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new TypeError(`Cannot serve ${path}: it is not a folder`);
  }
  // One at a time, so that a flood of requests cannot use up the process's descriptors.
  let lastOpening: Promise<unknown> = Promise.resolve();
  return (name, { signal }) => {
    const opening = lastOpening
      .then(() => signal.aborted ? undefined : openInside(folder, name))
      .catch((error) => {
        if (!NO_SUCH_FILE.includes(error?.code)) throw error;
        return undefined;
      });
    lastOpening = opening.catch(ignore);
    return opening;
  };
}

async function openInside(folder: string, name: string): Promise<TftpFile | undefined> {
  const root = await realpath(folder);
  // Windows's boot loader asks for `\Boot\BCD`.
  const asked = join(".", name.replaceAll("\\", "/"));
  if (leadsOut(asked)) return;
  const path = await realpath(join(root, asked));
  // Checked before opening, since merely opening a device can have effects.
  if (leadsOut(relative(root, path)) || !(await stat(path)).isFile()) return;

  const handle = await open(path, OPEN_FLAGS);
  let file: TftpFile | undefined;
  try {
    // A folder on the way may have become a link since the check.
    const opened = await handle.stat();
    const isStillInside = await realpath(path) === path;
    const named = await stat(path);
    const isSame = opened.isFile() && opened.dev === named.dev && opened.ino === named.ino;
    if (isStillInside && isSame) file = { size: opened.size, readable: streamOf(handle) };
    return file;
  } finally {
    if (!file) await handle.close();
  }
}

/** Whether a normalised path leaves the folder that it starts from. */
function leadsOut(way: string): boolean {
  return way.split(sep)[0] === ".." || isAbsolute(way);
}

/** Closes `handle` when the stream ends, fails or is cancelled. */
function streamOf(handle: FileHandle): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(output) {
      try {
        const { buffer, bytesRead } = await handle.read(new Uint8Array(CHUNK_SIZE), 0, CHUNK_SIZE);
        if (bytesRead > 0) return output.enqueue(buffer.subarray(0, bytesRead));
        output.close();
      } catch (error) {
        output.error(error);
      }
      await handle.close();
    },
    cancel: () => handle.close(),
  }, { highWaterMark: 0 });
}
