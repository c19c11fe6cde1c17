import { type Header, headerList } from "../../http/mod.ts";

/** Fields about one connection or its framing, which a proxy does not pass on (RFC 9110 §7.6.1). */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(connection|auth.*)|te|trailer|transfer-encoding|upgrade|content-length)$/i;

/** `headers` without the hop-by-hop fields, including those that Connection names. */
export function endToEnd(headers: Header[]): Header[] {
  const named = headerList(headers, "connection");
  return headers.filter(([name]) => {
    return !HOP_BY_HOP.test(name) && !(named.length > 0 && named.includes(name.toLowerCase()));
  });
}

/** `headers` without those whose names match `pattern`. */
export function without(headers: Header[], pattern: RegExp): Header[] {
  return headers.filter(([name]) => !pattern.test(name));
}

/** Whether the name of any of `headers` matches `pattern`. */
export function hasField(headers: Header[], pattern: RegExp): boolean {
  return headers.some(([name]) => pattern.test(name));
}

/** The names in `headers`: in lower case, sorted, and each once. */
export function namesOf(headers: Header[]): string[] {
  return [...new Headers(headers).keys()];
}
