// How large a connection's buffers may be, given its link's memory and its other connections.

import type { TcpConnection } from "../../tcp/mod.ts";
import type { Context } from "../_context.ts";
import type { Account, MemoryShare } from "../_memory.ts";

/** What a link's connections share. */
export interface BufferHome {
  readonly context: Context;
  readonly memory: MemoryShare;
  /** How many endpoints have segments in flight. */
  senders: number;
}

/** What a connection takes even if memory is refused. */
const ASSURED_CAPACITY = 2048;
/** The size of each buffer while memory is tight. */
const TIGHT_BUFFER_SIZE = 16 * 1024;
/**
 * What a link's busy connections have in flight between them, and the least for each. A full window
 * apiece would only queue in a slow guest, until it overflows: Linux holds 1,000 frames.
 */
const SHARED_FLIGHT_SIZE = 512 * 1024;
const MIN_FLIGHT_SIZE = 32 * 1024;
/** What growing buffers leave free, for new connections and upstreams' chunks. */
const MAX_HEADROOM = 256 * 1024;
/** A buffer grows ahead of its contents, and by powers of two, so it may take this many times more. */
const MAX_BUFFER_SLACK = 3;

/** Narrows or widens a connection's buffers to what its link can afford now. */
export function fitBuffers(connection: TcpConnection, home: BufferHome): void {
  const { context, memory } = home;
  // What was sent into a window that no memory backs would be dropped, and cost a timeout.
  const spare = memory.room - headroomOf(context) + connection.memoryUsed;
  const backed = Math.max(ASSURED_CAPACITY, Math.floor(spare / MAX_BUFFER_SLACK));
  if (!memory.isTight) connection.limitBuffers(backed, flightShare(home));
  else connection.limitBuffers(Math.min(backed, TIGHT_BUFFER_SIZE), TIGHT_BUFFER_SIZE);
}

/** Buffers can do with less, so they leave the last of the memory to what cannot. */
export function reserveBuffer(account: Account, bytes: number, context: Context): boolean {
  const headroom = headroomOf(context);
  const isGranted = account.reserve(bytes + headroom);
  if (isGranted) account.release(headroom);
  return isGranted;
}

function headroomOf({ limits }: Context): number {
  return Math.min(MAX_HEADROOM, Math.floor(limits.maxMemorySize / 4));
}

function flightShare({ context, senders }: BufferHome): number {
  const shared = Math.max(SHARED_FLIGHT_SIZE, context.tcp.maxSendBufferSize ?? 0);
  return Math.max(MIN_FLIGHT_SIZE, Math.floor(shared / senders));
}
