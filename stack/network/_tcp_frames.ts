// Ordinary TCP frames, read and written at fixed offsets, with no view or record for each layer.
// The public codecs are the reference, and take every frame that is not ordinary.

import { EtherType } from "../../ethernet/mod.ts";
import { asView, EMPTY } from "../../internal/bytes.ts";
import { sumWords } from "../../internal/checksum.ts";
import { splitOptions } from "../../internal/options.ts";
import { getUint48, setUint48 } from "../../internal/uint48.ts";
import { IpProtocol } from "../../ipv4/mod.ts";
import type { IpAddress, TcpSegment } from "../../tcp/mod.ts";
import type { Path } from "../socket/_link_context.ts";

// The constants here are not exported, as V8 would then look each one up at every use.

/** Where the IP header starts in a frame with no VLAN tag. */
const IP = 14;
const TCP_HEADER_LENGTH = 20;

/** Where two fields start, behind an IP header with no options. One pass can sum both. */
export interface Layout {
  readonly addresses: number;
  readonly tcp: number;
}

const IPV4: Layout = { addresses: IP + 12, tcp: IP + 20 };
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

/** Starts a frame with its Ethernet header, and gives the view in which to write the rest. */
export function startFrame(destination: number, source: number, etherType: number): DataView {
  setUint48(spaceView, 0, destination);
  setUint48(spaceView, 6, source);
  spaceView.setUint16(12, etherType);
  return spaceView;
}

/** Builds an IPv4 frame, which is valid until the next call. */
export function writeTcpFrame(
  path: Path<number>,
  segment: TcpSegment,
  envelope: Envelope,
): Uint8Array {
  const view = startFrame(path.mac, envelope.sourceMac, EtherType.Ipv4);
  view.setUint32(IP + 12, path.localAddress);
  view.setUint32(IP + 16, path.remoteAddress);
  const frame = writeSegment(IPV4, segment, envelope.isOffloaded);
  view.setUint16(IP, PLAIN_IPV4 << 8);
  view.setUint16(IP + 2, frame.length - IP);
  view.setUint16(IP + 4, envelope.id);
  view.setUint16(IP + 6, 0);
  view.setUint16(IP + 8, TTL << 8 | IpProtocol.Tcp);
  view.setUint16(IP + 10, 0);
  view.setUint16(IP + 10, ~sumWords(view, IPV4.tcp - IP, 0, IP));
  return frame;
}

/** Writes a segment behind the addresses of the frame that was started, and gives that frame. */
export function writeSegment(
  layout: Layout,
  segment: TcpSegment,
  isOffloaded: boolean,
): Uint8Array {
  const view = spaceView;
  const { tcp } = layout;
  const { options, payload } = segment;
  const optionsStart = tcp + TCP_HEADER_LENGTH;
  const payloadStart = optionsStart + ((options.length + 3) & ~3);
  const end = payloadStart + payload.length;

  view.setUint16(tcp, segment.sourcePort);
  view.setUint16(tcp + 2, segment.destinationPort);
  view.setUint32(tcp + 4, segment.seq);
  view.setUint32(tcp + 8, segment.ack);
  view.setUint16(tcp + 12, (payloadStart - tcp) << 10 | segment.flags);
  view.setUint16(tcp + 14, segment.window);
  view.setUint16(tcp + 16, 0);
  view.setUint16(tcp + 18, segment.urgentPointer);
  if (options.length > 0) space.fill(0, optionsStart, payloadStart).set(options, optionsStart);
  if (payload.length > 0) space.set(payload, payloadStart);
  const sum = sumTcp(view, 0, layout, end, isOffloaded ? tcp : end);
  view.setUint16(tcp + 16, isOffloaded ? sum : ~sum);

  if (lastFrame.length !== end) lastFrame = space.subarray(0, end);
  return lastFrame;
}

/** A segment, and the path by which to answer it. */
export interface TcpFrame<Address extends IpAddress = IpAddress> {
  path: Path<Address>;
  segment: TcpSegment;
}

/** Reads one link's frames, in one version of IP. */
export abstract class SegmentReader {
  #buffer: ArrayBufferLike = EMPTY.buffer;
  #view = asView(EMPTY);

  /** A view of the frame's whole buffer. Most links lend the same each time, so one view serves. */
  protected viewOf({ buffer }: Uint8Array): DataView {
    if (buffer !== this.#buffer) this.#view = new DataView(this.#buffer = buffer);
    return this.#view;
  }

  /**
   * Reads the segment that ends at `end`, if it is whole and sound. Call `viewOf` first. Throws a
   * `DecodeError` on malformed options.
   */
  protected readSegment(
    frame: Uint8Array,
    layout: Layout,
    end: number,
    isOffloaded: boolean,
  ): TcpSegment | undefined {
    const view = this.#view;
    const optionsStart = layout.tcp + TCP_HEADER_LENGTH;
    const payloadStart = layout.tcp + (frame[layout.tcp + 12] >> 4) * 4;
    if (payloadStart < optionsStart || payloadStart > end || end > frame.length) return;
    if (!isOffloaded && sumTcp(view, frame.byteOffset, layout, end, end) !== 0xffff) return;

    const options = payloadStart > optionsStart
      ? frame.subarray(optionsStart, payloadStart)
      : EMPTY;
    if (options.length > 0) splitOptions(options, "TCP");
    const tcp = frame.byteOffset + layout.tcp;
    return {
      sourcePort: view.getUint16(tcp),
      destinationPort: view.getUint16(tcp + 2),
      seq: view.getUint32(tcp + 4),
      ack: view.getUint32(tcp + 8),
      flags: view.getUint16(tcp + 12) & 0xfff,
      window: view.getUint16(tcp + 14),
      checksum: view.getUint16(tcp + 16),
      urgentPointer: view.getUint16(tcp + 18),
      options,
      payload: end > payloadStart ? frame.subarray(payloadStart, end) : EMPTY,
    };
  }
}

/** Reads TCP in IPv4 with no options and no VLAN tag. */
export class TcpFrameReader extends SegmentReader {
  read(frame: Uint8Array, mac: number, isOffloaded: boolean): TcpFrame<number> | undefined {
    if (frame.length < IPV4.tcp + TCP_HEADER_LENGTH || frame[IP] !== PLAIN_IPV4) return;
    if (frame[IP + 9] !== IpProtocol.Tcp) return;
    const view = this.viewOf(frame);
    const at = frame.byteOffset;
    const isOrdinary = getUint48(view, at) === mac &&
      view.getUint16(at + 12) === EtherType.Ipv4 &&
      (view.getUint16(at + IP + 6) & FRAGMENT_BITS) === 0 &&
      sumWords(view, IPV4.tcp - IP, 0, at + IP) === 0xffff;
    const end = IP + view.getUint16(at + IP + 2);
    const segment = isOrdinary && this.readSegment(frame, IPV4, end, isOffloaded);
    if (!segment) return;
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
 * segment up to `upTo`.
 */
function sumTcp(view: DataView, at: number, layout: Layout, end: number, upTo: number): number {
  const { addresses, tcp } = layout;
  return sumWords(view, upTo - addresses, IpProtocol.Tcp + end - tcp, at + addresses);
}
