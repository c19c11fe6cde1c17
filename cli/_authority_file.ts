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
import { parseJson, readTextFile } from "./_files.ts";
import { warn } from "./_log.ts";

const OWNER_ONLY = 0o600;
/** Files with such names get copied into guests and published. */
const CERTIFICATE_NAME = /\.(pem|crt|cer|cert|der)$/i;
const WHERE_CERTIFICATE_IS = "A guest gets the certificate from http://guestwire.internal/ca.pem";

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
    if (CERTIFICATE_NAME.test(path)) {
      warn(
        `${path} is named like a certificate, but holds the authority's private key: ` +
          `do not share it. ${WHERE_CERTIFICATE_IS}`,
      );
    }
  }
  try {
    // Read back even if it is new, since another start may have been first.
    return await loadAuthority(readState(path));
  } catch (error) {
    throw new Error(`Cannot use the authority in ${path}: ${messageOf(error)}`);
  }
}

function readState(path: string): AuthorityState {
  const text = readTextFile(path);
  if (/^\s*(\{|$)/.test(text)) return parseJson(text) as AuthorityState;
  const found = text.includes("-----BEGIN ") ? "PEM" : "not valid JSON";
  throw new Error(
    `the file is ${found}, but --ca takes the JSON file in which guestwire keeps its own authority. ` +
      `Name a new file to have one made. ${WHERE_CERTIFICATE_IS}`,
  );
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
