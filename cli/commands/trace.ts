import { createReadStream } from "node:fs";
import process from "node:process";
import { readPcap } from "../../adapters/pcap/mod.ts";
import { formatPacket } from "../../adapters/trace/mod.ts";
import { messageOf } from "../../internal/errors.ts";
import type { Command } from "../_command.ts";
import { decompressed } from "../_gzip.ts";
import { standardStream } from "../_log.ts";

export const trace: Command = {
  summary: "Print a pcap or pcapng capture, a line for each packet. FILE may be gzipped, or -",
  operand: { name: "FILE", kind: "required" },
  flags: [],
  // There is nothing to tidy, so a signal may end the process even while it waits for input.
  handlesSignals: true,
  async run({ operands: [path] }) {
    for await (const line of linesOf(path)) {
      if (!await print(line)) return;
    }
  },
};

/** Each line starts with the seconds since the first packet. */
async function* linesOf(path: string): AsyncGenerator<string> {
  const isStdin = path === "-";
  let startNs: bigint | undefined;
  try {
    const file = decompressed(isStdin ? process.stdin : createReadStream(path));
    for await (const packet of readPcap(file)) {
      const { timeNs } = packet;
      startNs ??= timeNs;
      const seconds = timeNs === undefined ? "-" : (Number(timeNs - startNs!) / 1e9).toFixed(6);
      yield `${seconds.padStart(11)} ${formatPacket(packet)}\n`;
    }
  } catch (cause) {
    throw new Error(`${isStdin ? "Standard input" : path}: ${messageOf(cause)}`, { cause });
  }
}

/**
 * Waits for the line to be taken, so that a slow reader holds the capture back. Gives false once
 * the reader has seen enough, as after `| head`.
 */
async function print(line: string): Promise<boolean> {
  try {
    await new Promise<void>((resolve, reject) => {
      standardStream("stdout").write(line, (error) => error ? reject(error) : resolve());
    });
    return true;
  } catch (cause) {
    if ((cause as { code?: string }).code === "EPIPE") return false;
    throw new Error(`Cannot print the trace: ${messageOf(cause)}`, { cause });
  }
}
