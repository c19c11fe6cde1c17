// The few files that the command sees differently. They live in memory, in its mount namespace, so
// nothing is left of them however the run ends.

import process from "node:process";
import type { Namespace } from "./_namespace.ts";
import { glob, O_CLOEXEC, O_PATH, O_WRONLY, readLink, stat } from "./_system.ts";

const O_CREAT = 0x40, O_NOFOLLOW = process.arch === "arm64" ? 0x8000 : 0x2_0000;
const MS_RDONLY = 1, MS_REMOUNT = 0x20, MS_BIND = 0x1000, MS_REC = 0x4000;
/** The one folder that is sure to exist, and whose contents are known: it holds only `tun`. */
const STORE = "/dev/net";

export type Content = string | Uint8Array;

/** Changes what the namespace sees of the file system, and nothing outside it. */
export class PrivateFiles {
  readonly #inside: Namespace;
  #count = 0;

  private constructor(inside: Namespace) {
    this.#inside = inside;
  }

  /** Covers the store with a folder in memory. `tap` puts its device back, for nested runs. */
  static async mount(inside: Namespace, tap: number): Promise<PrivateFiles> {
    const files = new PrivateFiles(inside);
    await inside.call("mount", "guestwire", STORE, "tmpfs", 0, "mode=0755");
    await files.#write(`${STORE}/tun`, "");
    await inside.call("mount", `/proc/self/fd/${tap}`, `${STORE}/tun`, 0, MS_BIND);
    return files;
  }

  /** Writes a file in the store, and gives its path. */
  async store(content: Content, mode?: number): Promise<string> {
    const path = `${STORE}/guestwire-${this.#count++}`;
    await this.#write(path, content, mode);
    return path;
  }

  /** Mounts over a file. A symbolic link is covered itself, as its target may be missing. */
  async cover(path: string, content: Content, mode?: number): Promise<void> {
    const replacement = await this.store(content, mode);
    const fd = await this.#inside.call("open", path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    await this.#inside.call("mount", replacement, `/proc/self/fd/${fd}`, 0, MS_BIND);
  }

  /** Makes a file or a socket useless, if it exists. */
  async hide(path: string): Promise<void> {
    await this.#inside.tryCall("mount", "/dev/null", path, 0, MS_BIND);
  }

  /**
   * Adds files to a folder that the user may not be able to write. A folder in memory takes its
   * place, and the entries that it had are mounted back in.
   */
  async addTo(folder: string, added: Map<string, Content>): Promise<void> {
    const inside = this.#inside;
    const original = await inside.call("open", folder, O_PATH | O_CLOEXEC);
    await inside.call("mount", "guestwire", folder, "tmpfs", 0, "mode=0755");
    for (const path of [...glob(`${folder}/*`), ...glob(`${folder}/.[!.]*`)]) {
      const name = path.slice(folder.length + 1);
      if (!added.has(name)) await this.#putBack(`/proc/self/fd/${original}/${name}`, path);
    }
    for (const [name, content] of added) await this.#write(`${folder}/${name}`, content);
    // A file that the command made here would be lost without a word.
    await inside.call("mount", 0, folder, 0, MS_REMOUNT | MS_BIND | MS_RDONLY);
  }

  async #putBack(source: string, path: string): Promise<void> {
    const target = readLink(path);
    if (target !== undefined) return void await this.#inside.call("symlink", target, path);
    if (stat(path)?.isFolder) await this.#inside.call("mkdir", path, 0o755);
    else await this.#write(path, "");
    await this.#inside.call("mount", source, path, 0, MS_BIND | MS_REC);
  }

  async #write(path: string, content: Content, mode = 0o644): Promise<void> {
    const inside = this.#inside;
    const fd = await inside.call("open", path, O_WRONLY | O_CREAT | O_CLOEXEC, mode);
    // Whatever the umask, a command that changes user must be able to read it.
    await inside.call("fchmod", fd, mode);
    const { length } = typeof content === "string" ? new TextEncoder().encode(content) : content;
    if (await inside.call("write", fd, content, length) < length) {
      throw new Error(`${path} is cut short`);
    }
    await inside.call("close", fd);
  }
}
