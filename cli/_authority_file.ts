import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  openSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { messageOf } from "../internal/errors.ts";
import {
  type AuthorityState,
  type CertificateAuthority,
  createAuthority,
  loadAuthority,
} from "../tls/mod.ts";
import { readJsonFile } from "./_json_file.ts";

const OWNER_ONLY = 0o600;

/** The authority kept at `path`, made there if need be. With no path, one for this run alone. */
export async function openAuthority(path: string | undefined): Promise<CertificateAuthority> {
  if (path === undefined) return await createAuthority();
  if (!existsSync(path)) {
    const state = (await createAuthority()).save();
    try {
      createOnce(path, JSON.stringify(state) + "\n");
    } catch (error) {
      throw new Error(`Cannot save the authority to ${path}: ${messageOf(error)}`);
    }
  }
  try {
    // Read back even if it is new, since another start may have been first.
    return await loadAuthority(readJsonFile(path) as AuthorityState);
  } catch (error) {
    throw new Error(`Cannot use the authority in ${path}: ${messageOf(error)}`);
  }
}

/** Makes `path` appear whole, unless something is there by then. */
function createOnce(path: string, text: string): void {
  const draft = `${path}.${crypto.randomUUID()}`;
  try {
    writeSecret(draft, text);
    linkSync(draft, path); // unlike a rename, this never replaces a file
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}

function writeSecret(path: string, text: string): void {
  const fd = openSync(path, "wx", OWNER_ONLY);
  try {
    writeFileSync(fd, text);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
