import { withPort } from "../../internal/hosts.ts";
import type { Address } from "../../internal/streams.ts";
import { headerValues, HttpError, type RequestHead } from "../message.ts";

/** A host and optional port, with nothing that could end the authority or add a user to it. */
const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.~!$&'()*+,;=%-]+)(?::(\d*))?$/i;

/** Rebuilds the URL that a request names (RFC 9112 §3.3). */
export function requestUrl(
  { method, target, headers }: RequestHead,
  local: Address,
  scheme: string,
): URL {
  const hosts = headerValues(headers, "host");
  // RFC 9112 §3.2: a repeated or invalid Host is an error even beside an absolute target.
  if (hosts.length > 1 || (hosts[0] && !AUTHORITY.test(hosts[0]))) {
    throw new HttpError("Host", hosts.join());
  }
  // Left to itself, URL would encode each raw byte as two, and take "\" for "/".
  let url = target.split("#")[0].replace(/[\\\x80-\xff]/g, (byte) => {
    return "%" + byte.charCodeAt(0).toString(16).toUpperCase();
  });
  if (method === "CONNECT") {
    const port = AUTHORITY.exec(target)?.[2];
    if (!port) throw new HttpError("target", target);
    url = `${scheme}://${target}`;
  } else if (target[0] === "/") {
    const [, host, port] = AUTHORITY.exec(hosts[0] ?? "") ?? [];
    // Old clients leave the port out of Host, whichever they dialled.
    url = `${scheme}://${withPort(host ?? local.hostname, Number(port || local.port))}${url}`;
  } else if (!AUTHORITY.test(/^https?:\/\/([^/?]*)/i.exec(url)?.[1] ?? "")) {
    throw new HttpError("target", target, target === "*" ? 501 : 400);
  }
  try {
    return new URL(url);
  } catch {
    throw new HttpError("URL", url);
  }
}
