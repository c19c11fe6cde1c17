/**
 * What an offloading link says of a TCP over IPv4 frame whose checksum is unfinished: its checksum
 * field holds only the sum of the pseudo-header.
 */
export interface Offload {
  /** The payload bytes per segment, if the frame is to be cut up; otherwise 0. */
  segmentSize: number;
}

/** What a link calls. None of these throws. */
export interface LinkListener {
  /** Hands over an Ethernet frame, lent only for the call. */
  receive(frame: Uint8Array, offload?: Offload): void;
  /** Says that there is room again, after `send` returned false. */
  ready(): void;
  /** Says that the guest has stopped, and that there is no room until `ready`. */
  paused?(): void;
  /** Says that the link is gone for good, with the cause if it failed. */
  closed(error?: unknown): void;
}

/** A cable's end. */
export interface Link {
  /** Whether the link takes TCP frames of up to 64 KiB with unfinished checksums. */
  readonly offload?: boolean;
  /** Whether it takes such frames over IPv6 too. */
  readonly offloadIpv6?: boolean;
  /**
   * Whether the guest can be stopped without the link's knowing, as QEMU's can. Idle connections
   * then last for as long as the guest sends nothing at all.
   */
  readonly stopsSilently?: boolean;
  /** Starts delivering to `listener`. Called once, when the link is attached. */
  open(listener: LinkListener): void;
  /**
   * Sends an Ethernet frame, lent only for the call. Returns false if there is no room: the frame
   * was not taken, and the link must call `ready` later. While a link has no room, as when its
   * emulator is paused, no connection on it times out.
   */
  send(frame: Uint8Array, offload?: Offload): boolean;
  /** Stops delivering and frees what the link holds. Called once, when it is detached. */
  close(): void;
}
