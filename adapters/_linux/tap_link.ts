import { asView } from "../../internal/bytes.ts";
import type { Link, LinkListener } from "../../stack/mod.ts";
import { readVirtioHeader, VIRTIO_HEADER_LENGTH, writeVirtioHeader } from "../_virtio/header.ts";
import { Ready } from "./epoll.ts";
import { loadLibc } from "./libc.ts";
import { watch } from "./loop.ts";
import { Outbox } from "./outbox.ts";
import { setUpTapDevice } from "./tap_device.ts";

/** The largest IP packet, with every header that can precede it. */
const BUFFER_SIZE = 65_600;
/** The most that one round of the loop reads. */
const ROUND_FRAMES = 64, ROUND_SIZE = 512 * 1024;

/**
 * A link that owns the open TAP device `fd`, which errors call `name`. To offload, the device must
 * have been made with `IFF_VNET_HDR`.
 */
export function linkOnDescriptor(
  fd: number,
  { name, offload }: { name: string; offload: boolean },
): Link {
  const { libc } = loadLibc();
  setUpTapDevice(fd, name, offload);
  const outbox = new Outbox(fd);
  const headerLength = offload ? VIRTIO_HEADER_LENGTH : 0;
  const incoming = new Uint8Array(BUFFER_SIZE);
  const outgoing = new Uint8Array(headerLength);
  const incomingHeader = asView(incoming);
  const outgoingHeader = asView(outgoing);
  let unwatch: (() => void) | undefined;
  let isClosed = false;

  function readFrames(listener: LinkListener): void {
    let size = 0;
    for (let count = 0; count < ROUND_FRAMES && size < ROUND_SIZE && !isClosed; count++) {
      const length = libc.read(fd, incoming, BUFFER_SIZE);
      if (length <= 0) return;
      size += length;
      const frame = incoming.subarray(headerLength, length);
      try {
        listener.receive(frame, offload ? readVirtioHeader(incomingHeader, frame) : undefined);
      } catch { /* A guest's packet socket can send a header that does not fit its frame. */ }
    }
  }

  function close(): void {
    if (isClosed) return;
    isClosed = true;
    unwatch?.();
    outbox.close();
    libc.close(fd);
  }

  return {
    offload,
    offloadIpv6: offload,
    open(listener) {
      if (isClosed || unwatch) throw new TypeError("A TAP link can be attached only once");
      unwatch = watch(fd, Ready.Read, (events) => {
        if (!(events & Ready.Error)) return readFrames(listener);
        close();
        listener.closed(new Error(`The TAP device ${name} was deleted`));
      });
    },
    send(frame, unfinished) {
      if (isClosed) return true;
      if (offload) writeVirtioHeader(outgoingHeader, frame, unfinished);
      outbox.add(frame, offload ? outgoing : undefined);
      return true;
    },
    close,
  };
}
