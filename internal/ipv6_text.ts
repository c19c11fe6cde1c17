// IPv6 addresses as text, to and from their eight 16-bit groups.

const GROUPS = 8;
const GROUP = /^[\da-f]{1,4}$/i;
const IPV4_TAIL = /:(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})$/;

/** Reads any form of RFC 4291 §2.2, or gives `undefined`. */
export function parseIpv6(text: string): number[] | undefined {
  const halves = text.replace(IPV4_TAIL, tailAsGroups).split("::");
  const [before, after = []] = halves.map((half) => half ? half.split(":") : []);
  const leftOut = GROUPS - before.length - after.length;
  const fits = halves.length === 1 ? leftOut === 0 : halves.length === 2 && leftOut > 0;
  if (!fits) return;
  const groups = [...before, ...Array<string>(leftOut).fill("0"), ...after];
  if (groups.every((group) => GROUP.test(group))) return groups.map((group) => parseInt(group, 16));
}

/** RFC 5952 §4.2: the first longest run of two or more zero groups is left out. */
export function formatIpv6(groups: readonly number[]): string {
  const join = (part: readonly number[]) => part.map((group) => group.toString(16)).join(":");
  let longest = 1;
  let longestEnd = 0;
  let run = 0;
  groups.forEach((group, index) => {
    run = group === 0 ? run + 1 : 0;
    if (run <= longest) return;
    longest = run;
    longestEnd = index + 1;
  });
  if (longestEnd === 0) return join(groups);
  return `${join(groups.slice(0, longestEnd - longest))}::${join(groups.slice(longestEnd))}`;
}

/** A tail with an octet over 255 is left as it is, and then fails as a group. */
function tailAsGroups(tail: string): string {
  const [a, b, c, d] = tail.slice(1).split(".").map(Number);
  if (Math.max(a, b, c, d) > 255) return tail;
  return `:${(a << 8 | b).toString(16)}:${(c << 8 | d).toString(16)}`;
}
