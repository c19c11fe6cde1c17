import { checkList } from "../../internal/checks.ts";
import { isAddress } from "../../internal/hosts.ts";

function parse(text: string): URL | undefined {
  try {
    const url = new URL(text);
    return url.host ? url : undefined;
  } catch {
    return undefined;
  }
}

/** Unlike `URL.origin`, this also works for the schemes of browser extensions. */
function originOf(url: URL): string {
  return `${url.protocol}//${url.host}`;
}

function isLoopback({ hostname }: URL): boolean {
  if (isAddress(hostname)) return hostname === "[::1]" || hostname.startsWith("127.");
  return hostname === "localhost" || hostname.endsWith(".localhost");
}

/** Returns a test of whether a request with these Origin and Host headers may connect. */
export function originPolicy(
  origins: readonly string[] = [],
): (origin: string | undefined, host: string) => boolean {
  const allowed = new Set(
    checkList(origins, "origins").map((origin) => {
      if (origin === "*" || origin === "null") return origin;
      const url = parse(origin);
      if (!url) throw new TypeError(`origins must be like https://example.com: got ${origin}`);
      return originOf(url);
    }),
  );
  return (origin, host) => {
    // Browsers always send Origin, and any other client could send what it liked.
    if (origin === undefined || allowed.has("*")) return true;
    const url = parse(origin);
    if (!url) return origin === "null" && allowed.has(origin);
    if (allowed.has(originOf(url)) || isLoopback(url)) return true;
    // A site can point its own name at this server (DNS rebinding), and then Origin matches Host.
    // So "same origin" counts only for an address.
    return url.host === host && isAddress(url.hostname);
  };
}
