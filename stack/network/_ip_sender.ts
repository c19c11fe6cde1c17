import { EMPTY } from "../../internal/bytes.ts";
import type { IpAddress, PseudoHeader } from "../../internal/checksum.ts";
import { IpProtocol } from "../../ipv4/mod.ts";
import { encodeTcp, type TcpSegment, type TcpSegmentInit } from "../../tcp/mod.ts";
import { encodeUdp } from "../../udp/mod.ts";
import type { IcmpErrorKind, PacketSender, Path } from "../socket/_link_context.ts";

/** Who a packet goes between. */
export type Addressing<Address extends IpAddress> = Pick<
  Path<Address>,
  "localAddress" | "remoteAddress" | "mac"
>;

/** The sending that is the same in both versions of IP. */
export abstract class IpSender<Address extends IpAddress> implements PacketSender {
  abstract readonly mss: number;
  abstract readonly maxOffloadSize: number;
  abstract transmitTcp(path: Path<Address>, segment: TcpSegment, mss: number): void;
  abstract send(addressing: Addressing<Address>, protocol: number, payload: Uint8Array): void;
  abstract sendError(
    addressing: Addressing<Address>,
    about: PseudoHeader<Address> & { protocol: number; payload: Uint8Array },
    kind: IcmpErrorKind,
  ): void;

  sendTcp(path: Path<Address>, segment: TcpSegmentInit): void {
    this.send(path, IpProtocol.Tcp, encodeTcp(segment, { addresses: outward(path) }));
  }

  /** Always with a checksum, which IPv6 and mTCP require. */
  sendUdp(path: Path<Address>, payload: Uint8Array): void {
    const datagram = { sourcePort: path.localPort, destinationPort: path.remotePort, payload };
    this.send(path, IpProtocol.Udp, encodeUdp(datagram, { addresses: outward(path) }));
  }

  refuseUdp(path: Path<Address>, kind: IcmpErrorKind): void {
    const addresses = { source: path.remoteAddress, destination: path.localAddress };
    const ports = { sourcePort: path.remotePort, destinationPort: path.localPort };
    const payload = encodeUdp({ ...ports, payload: EMPTY }, { addresses });
    this.sendError(path, { ...addresses, protocol: IpProtocol.Udp, payload }, kind);
  }
}

/** The addresses of a packet that this stack sends. */
export function outward<Address extends IpAddress>(
  addressing: Addressing<Address>,
): PseudoHeader<Address> {
  return { source: addressing.localAddress, destination: addressing.remoteAddress };
}

/** The way back to a packet's sender, as yet without ports. */
export function pathOf<Address extends IpAddress>(
  { source, destination }: PseudoHeader<Address>,
  mac: number,
): Path<Address> {
  return { localAddress: destination, localPort: 0, remoteAddress: source, remotePort: 0, mac };
}
