import type { Environment } from "./_environment.ts";
import { addFile } from "./_files.ts";
import type { Namespace } from "./_namespace.ts";
import { readText } from "./_system.ts";

/** Where distributions keep their roots: Debian and Arch, Fedora, openSUSE, and others. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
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
];
/** Each of these names a file that adds to a runtime's own roots. */
const ADDING = ["NODE_EXTRA_CA_CERTS", "DENO_CERT"];
/** These would override the others, so they are changed too, but only where the user set them. */
const OVERRIDING = ["npm_config_cafile", "NPM_CONFIG_CAFILE"];

/** Has each program trust `certificates`, besides whatever it would have trusted. */
export async function addTrust(
  inside: Namespace,
  env: Environment,
  certificates: string,
): Promise<void> {
  const textOf = (name: string) => env[name] ? readText(env[name]) : "";
  const system = textOf("SSL_CERT_FILE") || firstText(SYSTEM_BUNDLES);
  const paths = new Map<string, string>();
  for (const name of [...REPLACING, ...ADDING, ...OVERRIDING.filter((name) => env[name])]) {
    const roots = textOf(name) || (ADDING.includes(name) ? "" : system);
    if (!paths.has(roots)) {
      const bundle = `${certificates.trim()}\n${roots}`;
      paths.set(roots, await addFile(inside, `ca-${paths.size}.pem`, bundle));
    }
    env[name] = paths.get(roots);
  }
}

function firstText(paths: string[]): string {
  return paths.reduce((text, path) => text || readText(path), "");
}
