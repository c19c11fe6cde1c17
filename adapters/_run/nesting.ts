// How a run tells that it is inside another.

import { loadLibc, O_CLOEXEC } from "../_linux/libc.ts";

/** The first line of the /etc/resolv.conf that a command sees. */
export const RESOLV_CONF_HEADING = "# Made by guestwire run\n";

/** Whether this process is itself the guest of a run. It reads by libc, to need no permission. */
export function isInsideRun(): boolean {
  const { libc } = loadLibc();
  const fd = libc.open(new TextEncoder().encode("/etc/resolv.conf\0"), O_CLOEXEC);
  if (fd < 0) return false;
  const start = new Uint8Array(RESOLV_CONF_HEADING.length);
  libc.read(fd, start, start.length);
  libc.close(fd);
  return new TextDecoder().decode(start) === RESOLV_CONF_HEADING;
}
