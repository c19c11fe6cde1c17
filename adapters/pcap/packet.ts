/** One packet of a capture. */
export interface CapturedPacket {
  /** The header that `data` starts with: one of `LinkType`, or any other LINKTYPE number. */
  linkType: number;
  /** The bytes that were captured, which are the reader's to keep. */
  data: Uint8Array;
  /** The length on the wire. It is more than `data` holds if a snap length cut the packet. */
  length: number;
  /** Nanoseconds since 1970. Only pcapng's simple packets have no time. */
  timeNs?: bigint;
  /** Which interface of its pcapng section saw the packet. Always 0 in pcap. */
  interfaceId: number;
}
