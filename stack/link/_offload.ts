import { decodeEthernet, encodeEthernet } from "../../ethernet/mod.ts";
import { decodeIpv4, encodeIpv4 } from "../../ipv4/mod.ts";
import { decodeTcp, encodeTcp, TcpFlag } from "../../tcp/mod.ts";
import type { Offload } from "./types.ts";

/** Does a network card's work on an offloaded TCP frame: cuts it up and finishes its checksums. */
export function finishOffload(bytes: Uint8Array, offload: Offload | undefined): Uint8Array[] {
  if (!offload) return [bytes];
  const frame = decodeEthernet(bytes);
  const packet = decodeIpv4(frame.payload);
  const segment = decodeTcp(packet.payload);
  const { length } = segment.payload;
  const frames: Uint8Array[] = [];
  let start = 0;
  do {
    const end = start + (offload.segmentSize || length);
    const flags = end < length ? segment.flags & ~(TcpFlag.Fin | TcpFlag.Psh) : segment.flags;
    const payload = segment.payload.subarray(start, end);
    const part = { ...segment, seq: segment.seq + start, flags, payload };
    const tcp = encodeTcp(part, { addresses: packet });
    const ip = encodeIpv4({ ...packet, id: (packet.id + frames.length) & 0xffff, payload: tcp });
    frames.push(encodeEthernet({ ...frame, payload: ip }));
    start = end;
  } while (start < length);
  return frames;
}
