// Ordinary TCP frames, read and written at fixed offsets, as IPv4's are.

import { EtherType } from "../../ethernet/mod.ts";
import { getUint128, setUint128 } from "../../internal/uint128.ts";
import { getUint48 } from "../../internal/uint48.ts";
import { type Ipv6Address, NextHeader } from "../../ipv6/mod.ts";
import type { TcpSegment } from "../../tcp/mod.ts";
import {
  type Envelope,
  type Layout,
  SegmentReader,
  startFrame,
  type TcpFrame,
  writeSegment,
} from "../network/_tcp_frames.ts";
import type { Path } from "../socket/_link_context.ts";

/** Where the IP header starts in a frame with no VLAN tag. */
const IP = 14;
const SOURCE = IP + 8;
const DESTINATION = IP + 24;
const TCP = IP + 40;
const IPV6: Layout = { addresses: SOURCE, tcp: TCP };
const VERSION = 6;
const HOP_LIMIT = 64;

/** Builds a frame, which is valid until the next TCP frame of either family is built. */
export function writeIpv6TcpFrame(
  path: Path<Ipv6Address>,
  segment: TcpSegment,
  envelope: Omit<Envelope, "id">,
): Uint8Array {
  const view = startFrame(path.mac, envelope.sourceMac, EtherType.Ipv6);
  setUint128(view, SOURCE, path.localAddress);
  setUint128(view, DESTINATION, path.remoteAddress);
  const frame = writeSegment(IPV6, segment, envelope.isOffloaded);
  view.setUint32(IP, VERSION << 28);
  view.setUint16(IP + 4, frame.length - TCP);
  view.setUint16(IP + 6, NextHeader.Tcp << 8 | HOP_LIMIT);
  return frame;
}

/** Reads TCP in IPv6 with no extension header and no VLAN tag. */
export class Ipv6TcpFrameReader extends SegmentReader {
  readonly #source = new AddressReader();
  readonly #destination = new AddressReader();

  read(frame: Uint8Array, mac: number, isOffloaded: boolean): TcpFrame<Ipv6Address> | undefined {
    if (frame.length < TCP + 20 || frame[IP] >> 4 !== VERSION) return;
    if (frame[IP + 6] !== NextHeader.Tcp) return;
    const view = this.viewOf(frame);
    const at = frame.byteOffset;
    if (getUint48(view, at) !== mac || view.getUint16(at + 12) !== EtherType.Ipv6) return;
    const segment = this.readSegment(frame, IPV6, TCP + view.getUint16(at + IP + 4), isOffloaded);
    if (!segment) return;
    const path = {
      localAddress: this.#destination.read(view, at + DESTINATION),
      localPort: segment.destinationPort,
      remoteAddress: this.#source.read(view, at + SOURCE),
      remotePort: segment.sourcePort,
      mac: getUint48(view, at + 6),
    };
    return { path, segment };
  }
}

/** Making a `bigint` is slow, and in a transfer most frames have the last one's addresses. */
class AddressReader {
  readonly #words = new Int32Array(4);
  #address = 0n;

  read(view: DataView, at: number): Ipv6Address {
    let isSame = true;
    for (let index = 0; index < 4; index++) {
      const word = view.getInt32(at + 4 * index);
      isSame &&= word === this.#words[index];
      this.#words[index] = word;
    }
    return isSame ? this.#address : this.#address = getUint128(view, at);
  }
}
