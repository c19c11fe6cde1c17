import { decodeEthernet } from "../../ethernet/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import { decodeIpv4 } from "../../ipv4/mod.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import { decodeTcp, type TcpSegment } from "../../tcp/mod.ts";

/** What each of v86's cards safely holds, and how long a guest is given to read a frame. */
const NE2000 = { ringSize: 8 * 1514, readMs: 12 };
const VIRTIO = { ringSize: 768 * 1514, readMs: 500 };
/** An NE2000's driver pads to Ethernet's minimum, so a shorter frame comes from another card. */
const MIN_FRAME_LENGTH = 60;
/** ACKs and the like take little room, and holding them back would slow uploads. */
const SMALL_FRAME_LENGTH = 128;
const TCP = 6;

interface Unread {
  length: number;
  sentAt: number;
  /** The guest's port, and the ACK from it that covers this frame. */
  port?: number;
  ack: number;
}

/**
 * Paces a link to a card whose ring cannot be seen, and which drops what does not fit. A frame
 * counts as read once the guest acknowledges it or a later one, or has had time to.
 */
export function paced(link: Link, clock: Clock): Link {
  const unread: Unread[] = [];
  let unreadSize = 0;
  let card = NE2000;
  let listener: LinkListener;
  let cancelWait: (() => void) | undefined;

  function markRead(count: number): void {
    for (const { length } of unread.splice(0, count)) unreadSize -= length;
  }

  function wake(): void {
    if (!cancelWait) return;
    cancelWait();
    cancelWait = undefined;
    listener.ready();
  }

  function receive(frame: Uint8Array): void {
    if (frame.length < MIN_FRAME_LENGTH) card = VIRTIO;
    const segment = unread.length > 0 && segmentIn(frame);
    let count = 0;
    if (segment) {
      unread.forEach(({ port, ack }, index) => {
        if (port === segment.sourcePort && ((segment.ack - ack) | 0) >= 0) count = index + 1;
      });
    }
    markRead(count);
    listener.receive(frame);
    if (count > 0) wake();
  }

  return {
    open(given) {
      listener = given;
      link.open({ ...given, receive });
    },
    send(frame) {
      const { length } = frame;
      if (length <= SMALL_FRAME_LENGTH) return link.send(frame);
      const now = clock.now();
      while (unread.length > 0 && unread[0].sentAt + card.readMs <= now) markRead(1);
      if (unread.length > 0 && unreadSize + length > card.ringSize) {
        cancelWait ??= clock.schedule(unread[0].sentAt + card.readMs - now, wake);
        return false;
      }
      if (!link.send(frame)) return false;
      const segment = segmentIn(frame);
      const ack = segment ? segment.seq + segment.payload.length : 0;
      unread.push({ length, sentAt: now, port: segment?.destinationPort, ack });
      unreadSize += length;
      return true;
    },
    close() {
      cancelWait?.();
      link.close();
    },
  };
}

function segmentIn(frame: Uint8Array): TcpSegment | undefined {
  try {
    const { protocol, payload } = decodeIpv4(decodeEthernet(frame).payload);
    return protocol === TCP ? decodeTcp(payload) : undefined;
  } catch {
    return undefined;
  }
}
