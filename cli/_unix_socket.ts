import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { connect, type Server } from "node:net";
import process from "node:process";
import { keepAccepting } from "../adapters/_node/descriptors.ts";
import { deno } from "../internal/deno.ts";
import { messageOf } from "../internal/errors.ts";

/** Leaves read and write to the owner, and nothing to others. */
const OWNER_ONLY_UMASK = 0o177;
const OTHERS_ACCESS = 0o077;

/** Throws if anything is at `path` but a socket file whose server is gone. */
export async function checkVacant(path: string): Promise<void> {
  try {
    const found = lstatSync(path, { throwIfNoEntry: false });
    if (!found) return;
    if (!found.isSocket()) throw new Error("a file is there that is not a socket");
    if (await isLive(path)) throw new Error("another program is listening there");
  } catch (error) {
    throw cannotListen(path, error);
  }
}

async function isLive(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, "connect");
    return true;
  } catch (error) {
    // Only a refusal proves that nobody is there. A busy or another user's socket is not stale.
    if ((error as { code?: string }).code === "ECONNREFUSED") return false;
    throw error;
  } finally {
    probe.destroy();
  }
}

/** Listens at a socket file that only its owner can open. Gives a function that removes the file. */
export async function listenPrivately(server: Server, path: string): Promise<() => void> {
  await checkVacant(path);
  // A chmod afterwards would leave a moment in which others could connect.
  const usualUmask = setUmask(OWNER_ONLY_UMASK);
  try {
    rmSync(path, { force: true });
    await once(server.listen(path), "listening");
    keepAccepting(server);
  } catch (error) {
    // libuv reports a missing folder as EACCES.
    const blamesFolder = ["EACCES", "ENOENT"].includes((error as { code: string }).code);
    throw cannotListen(path, blamesFolder ? "its folder is missing, or cannot be written" : error);
  } finally {
    setUmask(usualUmask);
  }

  const { ino, mode } = lstatSync(path);
  function remove(): void {
    const isStillOurs = lstatSync(path, { throwIfNoEntry: false })?.ino === ino;
    if (isStillOurs) rmSync(path);
  }
  if ((mode & OTHERS_ACCESS) === 0) return remove;
  remove();
  throw cannotListen(path, "the socket cannot be kept from other users there");
}

/** In Deno 2.5, `process.umask` does nothing. */
function setUmask(mask: number): number {
  return deno ? deno.umask(mask) : process.umask(mask);
}

function cannotListen(path: string, cause: unknown): Error {
  return new Error(`Cannot listen at ${path}: ${messageOf(cause)}`, { cause });
}
