import type { Reply } from "../../http/mod.ts";

/**
 * Gives a 206 the Content-Range that CORS has hidden (RFC 9110 §14.4). `range` is what the guest
 * asked for, and `fileSize` the whole file's length, if that could be found.
 */
export function restoreContentRange(reply: Reply, range: string, fileSize?: number): void {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? [];
  // What is not known is NaN, and so is all that depends on it.
  const size = fileSize ?? NaN;
  const first = from ? Number(from) : Math.max(0, size - Number(to));
  // A site may send less than it was asked for, so the length that it states comes first.
  const askedEnd = from && to ? Math.min(Number(to) + 1, fileSize ?? Infinity) : size;
  const end = reply.length === undefined ? askedEnd : first + reply.length;
  if (!(first < end)) throw new Error("the site's 206 does not show its Content-Range");
  reply.length = end - first;
  reply.headers.push(["content-range", `bytes ${first}-${end - 1}/${end <= size ? size : "*"}`]);
}

/** Whether a response is a single range that does not say which. */
export function lacksContentRange({ status, headers }: Response): boolean {
  return status === 206 && !headers.has("content-range") &&
    !/^multipart\/byteranges/i.test(headers.get("content-type") ?? "");
}
