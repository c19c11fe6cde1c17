/**
 * Packet captures: writes pcap for Wireshark and tcpdump, and reads pcap and pcapng. It works in a
 * browser too.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { PcapBuffer, readPcap } from "@guestwire/guestwire/adapters/pcap";
 *
 * const capture = new PcapBuffer();
 * capture.write(new Uint8Array(60)); // As in gateway.on("frame", ({ frame }) => capture.write(frame))
 * const file = new Blob([capture.bytes()], { type: "application/vnd.tcpdump.pcap" });
 * assert.equal(file.size, 24 + 16 + 60);
 *
 * for await (const packet of readPcap(file.stream())) assert.equal(packet.length, 60);
 * ```
 *
 * @module
 */

export type { Clock } from "../../internal/clock.ts";
export type { VlanTag } from "../../ethernet/mod.ts";
export { DecodeError } from "../../internal/errors.ts";
export { decodeLinkLayer, type LinkPayload, LinkType } from "./link_layer.ts";
export type { CapturedPacket } from "./packet.ts";
export { readPcap } from "./reader.ts";
export {
  PcapBuffer,
  type PcapBufferOptions,
  PcapWriter,
  type PcapWriterOptions,
} from "./writer.ts";
