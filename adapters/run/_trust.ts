// Has the command's programs trust more certificates, wherever each one looks for its roots.

import type { Environment } from "./_exec.ts";
import { extendKeystore } from "./_java_keystore.ts";
import type { PrivateFiles } from "./_private_files.ts";
import { call, findProgram, readFile, readText, realPaths } from "./_system.ts";

/** The system's roots in one file. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt", // Debian, Ubuntu, Arch, Gentoo, NixOS
  "/etc/pki/tls/certs/ca-bundle.crt", // Fedora, RHEL
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", // Later Fedora
  "/etc/ssl/ca-bundle.pem", // openSUSE
  "/etc/ssl/cert.pem", // Alpine
];
/** Where p11-kit finds added roots. GnuTLS and NSS ask it, on these distributions. */
const ANCHOR_FOLDERS = [
  "/etc/pki/ca-trust/source/anchors", // Fedora, RHEL
  "/etc/ca-certificates/trust-source/anchors", // Arch
  "/etc/pki/trust/anchors", // openSUSE
];
/** What the distributions' own builds of Java link to. */
const JAVA_KEYSTORES = [
  "/etc/ssl/certs/java/cacerts", // Debian, Ubuntu, Arch
  "/etc/pki/java/cacerts", // Fedora, RHEL
  "/var/lib/ca-certificates/java-cacerts", // openSUSE
];
/** Sandboxes mount their own /dev, /run and /tmp, but keep this folder if they want TLS. */
const BUNDLE_FOLDER = "/etc/ssl";

/** Each of these names a file that replaces the system's roots. */
const REPLACING = [
  "SSL_CERT_FILE",
  "CURL_CA_BUNDLE",
  "GIT_SSL_CAINFO",
  "REQUESTS_CA_BUNDLE",
  "PIP_CERT",
  "AWS_CA_BUNDLE",
  "CARGO_HTTP_CAINFO",
  "NIX_SSL_CERT_FILE",
  "PERL_LWP_SSL_CA_FILE",
];
/** Each of these names a file that adds to a runtime's own roots. */
const ADDING = ["NODE_EXTRA_CA_CERTS", "DENO_CERT"];
/** These would override the others, so they are changed too, but only where the user set them. */
const OVERRIDING = ["npm_config_cafile", "NPM_CONFIG_CAFILE"];

/** Has each program trust `certificates`, besides whatever it would have trusted. Changes `env`. */
export async function addTrust(
  files: PrivateFiles,
  env: Environment,
  certificates: string,
): Promise<void> {
  const extend = (roots: string) => `${certificates.trim()}\n${roots}`;
  await setVariables(files, env, extend);
  for (const path of realPaths(SYSTEM_BUNDLES)) await files.cover(path, extend(readText(path)));
  for (const path of javaKeystores(env)) {
    const keystore = extendKeystore(readFile(path), certificates);
    if (keystore) await files.cover(path, keystore);
  }
  // Root could run update-ca-trust, which would copy an anchor into the host's files for good.
  if (call("geteuid") === 0) return;
  for (const folder of realPaths(ANCHOR_FOLDERS)) {
    await files.addTo(folder, new Map([[`guestwire-${call("getpid")}.pem`, certificates]]));
  }
}

/** Points each variable at a copy of what it named, or of the system's roots, with ours added. */
async function setVariables(
  files: PrivateFiles,
  env: Environment,
  extend: (roots: string) => string,
): Promise<void> {
  const textOf = (name: string) => env[name] ? readText(env[name]) : "";
  const system = textOf("SSL_CERT_FILE") ||
    SYSTEM_BUNDLES.reduce((text, path) => text || readText(path), "");
  const names = [...REPLACING, ...ADDING, ...OVERRIDING.filter((name) => env[name])];
  const wanted = names.map((name) => extend(textOf(name) || (ADDING.includes(name) ? "" : system)));
  const bundles = [...new Set(wanted)];
  const paths = await writeBundles(files, bundles);
  for (const [index, name] of names.entries()) env[name] = paths[bundles.indexOf(wanted[index])];
}

async function writeBundles(files: PrivateFiles, bundles: string[]): Promise<string[]> {
  const [folder] = realPaths([BUNDLE_FOLDER]);
  if (!folder) {
    const paths = [];
    for (const bundle of bundles) paths.push(await files.store(bundle));
    return paths;
  }
  const named = new Map(bundles.map((bundle, index) => [`guestwire-${index}.pem`, bundle]));
  await files.addTo(folder, named);
  return [...named.keys()].map((name) => `${BUNDLE_FOLDER}/${name}`);
}

/** The system's keystore, and those of the Java in JAVA_HOME and the one on the PATH. */
function javaKeystores({ JAVA_HOME, PATH }: Environment): string[] {
  const programs = realPaths([findProgram("java", PATH) ?? ""]);
  const homes = programs.map((path) => path.replace(/\/bin\/java$/, "")).concat(JAVA_HOME || []);
  const own = homes.flatMap((home) => [home, `${home}/jre`]);
  return realPaths([...JAVA_KEYSTORES, ...own.map((home) => `${home}/lib/security/cacerts`)]);
}
