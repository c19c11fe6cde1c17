// Many writes in one system call, through io_uring. The numbers are those of linux/io_uring.h.

import { addressOf, loadLibc } from "./libc.ts";

const IO_URING_SETUP = 425, IO_URING_ENTER = 426;
/** Linux 5.17 or later, which does a non-blocking file's writes at once and in order. */
const FEATURE_LINKED_FILE = 1 << 12;
const OP_WRITE = 23;
const ENTER_GET_EVENTS = 1;
const ENTRIES_OFFSET = 0x1000_0000;
const PROT_READ_WRITE = 3, MAP_SHARED = 1;

/** Words of `struct io_uring_params`. From `SqHead` on, each holds an offset in the rings. */
const Param = {
  Count: 30,
  Features: 5,
  SqHead: 10,
  SqTail: 11,
  SqArray: 16,
  CqHead: 20,
  CqTail: 21,
};
/** Bytes of `struct io_uring_sqe`. */
const Entry = { Size: 64, Operation: 0, Fd: 4, Address: 16, Length: 24 };

/** Writes pieces of one buffer to one file. */
export interface Ring {
  /** Writes each piece from `offsets[n]` to `offsets[n + 1]`. Returns how many were taken. */
  write(offsets: number[]): number;
  close(): void;
}

/**
 * A ring for up to `capacity` pieces, a power of two. There is none where the kernel is too old, or
 * refuses, as it does in most containers.
 */
export function openRing(fd: number, buffer: Uint8Array, capacity: number): Ring | undefined {
  const { libc, ffi } = loadLibc();
  const params = new Uint32Array(Param.Count);
  const ringFd = libc.ringSetup(IO_URING_SETUP, capacity, params);
  if (ringFd < 0) return;

  const mapped: ArrayBuffer[] = [];
  function map(size: number, offset: number): void {
    const pointer = libc.mmap(null, size, PROT_READ_WRITE, MAP_SHARED, ringFd, offset);
    if (BigInt.asIntN(64, ffi.UnsafePointer.value(pointer)) === -1n) return;
    mapped.push(ffi.UnsafePointerView.getArrayBuffer(pointer, size));
  }
  function close(): void {
    for (const memory of mapped) libc.munmap(memory, memory.byteLength);
    libc.close(ringFd);
  }
  map(params[Param.SqArray] + 4 * capacity, 0);
  map(Entry.Size * capacity, ENTRIES_OFFSET);
  const writesInOrder = (params[Param.Features] & FEATURE_LINKED_FILE) !== 0;
  if (mapped.length < 2 || !writesInOrder) {
    close();
    return;
  }

  const rings = new Uint32Array(mapped[0]);
  const entries = new DataView(mapped[1]);
  const wordOf = (param: number) => params[param] / 4;
  const sqHead = wordOf(Param.SqHead), sqTail = wordOf(Param.SqTail);
  const sqArray = wordOf(Param.SqArray);
  const cqHead = wordOf(Param.CqHead), cqTail = wordOf(Param.CqTail);
  for (let at = 0; at < entries.byteLength; at += Entry.Size) {
    entries.setUint8(at + Entry.Operation, OP_WRITE);
    entries.setInt32(at + Entry.Fd, fd, true);
  }
  const base = Number(addressOf(buffer));
  return {
    write(offsets) {
      const count = offsets.length - 1;
      const head = rings[sqHead];
      for (let piece = 0, at = 0; piece < count; piece++, at += Entry.Size) {
        entries.setUint32(at + Entry.Address, base + offsets[piece], true);
        entries.setUint32(at + Entry.Address + 4, (base + offsets[piece]) / 2 ** 32, true);
        entries.setUint32(at + Entry.Length, offsets[piece + 1] - offsets[piece], true);
        rings[sqArray + (head + piece) % capacity] = piece;
      }
      rings[sqTail] = head + count;
      const taken = libc.ringEnter(IO_URING_ENTER, ringFd, count, count, ENTER_GET_EVENTS, null);
      rings[cqHead] = rings[cqTail]; // a write that failed is a frame lost, as on any link
      return Math.max(0, taken);
    },
    close,
  };
}
