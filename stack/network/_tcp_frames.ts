// Ordinary TCP frames, read and written at fixed offsets, with no view or record for each layer.
// The public codecs are the reference, and take every frame that is not ordinary.

import { EtherType } from "../../ethernet/mod.ts";
import { asView, EMPTY } from "../../internal/bytes.ts";
import { sumWords } from "../../internal/checksum.ts";
import { splitOptions } from "../../internal/options.ts";
import { getUint48, setUint48 } from "../../internal/uint48.ts";
import { IpProtocol } from "../../ipv4/mod.ts";
import type { TcpSegment } from "../../tcp/mod.ts";
import type { Path } from "../socket/_link_context.ts";

/** Where each header starts in a frame with no VLAN tag and no IP options. */
const IP = 14;
const TCP = IP + 20;
const OPTIONS = TCP + 20;
/** Version 4, and a header of five words. */
const PLAIN_IPV4 = 0x45;
/** "More fragments", and the fragment's offset. */
const FRAGMENT_BITS = 0x3fff;
const TTL = 64;

/** Every frame is built here. Turns never nest, so all stacks can share it. */
const space = new Uint8Array(IP + 0xffff);
const spaceView = asView(space);
/** In a transfer most frames have the last one's length, and so can be the same view. */
let lastFrame = space;

/** What a frame says that its segment does not. */
export interface Envelope {
  sourceMac: number;
  id: number;
  /** Leaves only the pseudo-header's sum in the checksum field, for the link to finish. */
  isOffloaded: boolean;
}

/** Builds a frame, which is valid until the next call. */
export function writeTcpFrame(path: Path, segment: TcpSegment, envelope: Envelope): Uint8Array {
  const view = spaceView;
  const { options, payload } = segment;
  const payloadStart = OPTIONS + ((options.length + 3) & ~3);
  const end = payloadStart + payload.length;

  setUint48(view, 0, path.mac);
  setUint48(view, 6, envelope.sourceMac);
  view.setUint16(12, EtherType.Ipv4);

  view.setUint16(IP, PLAIN_IPV4 << 8);
  view.setUint16(IP + 2, end - IP);
  view.setUint16(IP + 4, envelope.id);
  view.setUint16(IP + 6, 0);
  view.setUint16(IP + 8, TTL << 8 | IpProtocol.Tcp);
  view.setUint16(IP + 10, 0);
  view.setUint32(IP + 12, path.localAddress);
  view.setUint32(IP + 16, path.remoteAddress);
  view.setUint16(IP + 10, ~sumWords(view, TCP - IP, 0, IP));

  view.setUint16(TCP, segment.sourcePort);
  view.setUint16(TCP + 2, segment.destinationPort);
  view.setUint32(TCP + 4, segment.seq);
  view.setUint32(TCP + 8, segment.ack);
  view.setUint16(TCP + 12, (payloadStart - TCP) << 10 | segment.flags);
  view.setUint16(TCP + 14, segment.window);
  view.setUint16(TCP + 16, 0);
  view.setUint16(TCP + 18, segment.urgentPointer);
  if (options.length > 0) space.fill(0, OPTIONS, payloadStart).set(options, OPTIONS);
  if (payload.length > 0) space.set(payload, payloadStart);
  const checksum = envelope.isOffloaded ? sumTcp(view, 0, end, TCP) : ~sumTcp(view, 0, end, end);
  view.setUint16(TCP + 16, checksum);

  if (lastFrame.length !== end) lastFrame = space.subarray(0, end);
  return lastFrame;
}

/** A segment, and the path by which to answer it. */
export interface TcpFrame {
  path: Path;
  segment: TcpSegment;
}

/** Reads one link's frames. Most links lend the same memory each time, so one view serves. */
export class TcpFrameReader {
  #buffer: ArrayBufferLike = EMPTY.buffer;
  #view = asView(EMPTY);

  /**
   * Reads a frame for `mac` that holds a whole, sound TCP segment, in IPv4 with no options and no
   * VLAN tag. Gives `undefined` for any other. Throws a `DecodeError` on malformed TCP options.
   */
  read(frame: Uint8Array, mac: number, isOffloaded: boolean): TcpFrame | undefined {
    if (frame.length < OPTIONS || frame[IP] !== PLAIN_IPV4) return;
    if (frame[IP + 9] !== IpProtocol.Tcp) return;
    const { buffer, byteOffset: at } = frame;
    if (buffer !== this.#buffer) this.#view = new DataView(this.#buffer = buffer);
    const view = this.#view;

    const end = IP + view.getUint16(at + IP + 2);
    const payloadStart = TCP + (frame[TCP + 12] >> 4) * 4;
    const isOrdinary = getUint48(view, at) === mac &&
      view.getUint16(at + 12) === EtherType.Ipv4 &&
      (view.getUint16(at + IP + 6) & FRAGMENT_BITS) === 0 &&
      OPTIONS <= payloadStart && payloadStart <= end && end <= frame.length;
    if (!isOrdinary || sumWords(view, TCP - IP, 0, at + IP) !== 0xffff) return;
    if (!isOffloaded && sumTcp(view, at, end, end) !== 0xffff) return;

    const options = payloadStart > OPTIONS ? frame.subarray(OPTIONS, payloadStart) : EMPTY;
    if (options.length > 0) splitOptions(options, "TCP");
    const segment = {
      sourcePort: view.getUint16(at + TCP),
      destinationPort: view.getUint16(at + TCP + 2),
      seq: view.getUint32(at + TCP + 4),
      ack: view.getUint32(at + TCP + 8),
      flags: view.getUint16(at + TCP + 12) & 0xfff,
      window: view.getUint16(at + TCP + 14),
      checksum: view.getUint16(at + TCP + 16),
      urgentPointer: view.getUint16(at + TCP + 18),
      options,
      payload: end > payloadStart ? frame.subarray(payloadStart, end) : EMPTY,
    };
    const path = {
      localAddress: view.getUint32(at + IP + 16),
      localPort: segment.destinationPort,
      remoteAddress: view.getUint32(at + IP + 12),
      remotePort: segment.sourcePort,
      mac: getUint48(view, at + 6),
    };
    return { path, segment };
  }
}

/**
 * Sums the pseudo-header (RFC 9293 §3.1) of the frame at `at`, whose packet ends at `end`, and its
 * segment up to `upTo`. The two addresses lie just before the segment, so one pass takes both.
 */
function sumTcp(view: DataView, at: number, end: number, upTo: number): number {
  const addresses = IP + 12;
  return sumWords(view, upTo - addresses, IpProtocol.Tcp + end - TCP, at + addresses);
}
