/** Names compare without regard to case, in ASCII only (RFC 4343). */
export function foldCase(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** The spelling in which names are compared: lower case, with no final dot. */
export function plainName(name: string): string {
  return foldCase(name).replace(/\.$/, "");
}

/** Whether `name` is safe to hand to an upstream: no odd characters, and not an address. */
export function isHostName(name: string): boolean {
  return name.length <= 253 && /^([\w-]{1,63}\.)*(?!(\d+|0x[\da-f]*)$)[\w-]{1,63}$/i.test(name);
}
