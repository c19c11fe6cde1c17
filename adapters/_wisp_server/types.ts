// The types that both entry points of the Wisp server export.

export type { Address, ByteStream, DatagramFlow } from "../../internal/streams.ts";
export type { DialOptions, MemoryAccount, NameVerdict, Upstream } from "../../stack/mod.ts";
export type { DestinationLists } from "../_policy/restrictions.ts";
export type { WispWebSocket } from "../_websocket/types.ts";
export type { AcceptWispOptions, WispConnection } from "./accept.ts";
export type { WispServiceOptions } from "./options.ts";
export type { WispServerStats } from "./service.ts";
