import { closeSync, ftruncateSync, openSync, writeFileSync } from "node:fs";
import { PcapWriter } from "../adapters/pcap/mod.ts";
import { messageOf } from "../internal/errors.ts";
import type { Invocation } from "./_command.ts";
import { warn } from "./_log.ts";

/** Each record goes straight to the file, so the capture is readable however the process ends. */
export function openCapture(path: string, defer: Invocation["defer"]): PcapWriter {
  let fd: number;
  try {
    fd = openSync(path, "w");
  } catch (error) {
    throw new Error(`Cannot write the capture ${path}: ${messageOf(error)}`);
  }
  defer(() => closeSync(fd));
  const capture: PcapWriter = new PcapWriter((bytes) => writeFileSync(fd, bytes), {
    onError(error) {
      warn(error);
      try {
        ftruncateSync(fd, capture.size); // a full disk may have taken half a record
      } catch { /* A device or a pipe cannot be cut. */ }
    },
  });
  return capture;
}
