// The types that every server's entry point exports.

export type { Clock } from "../../internal/clock.ts";
export type { RefusalEvent, RequestEvent } from "../../stack/mod.ts";
export type { ServerEvent } from "./events.ts";
export type { HandlerStats, RequestContext, RequestHandler } from "./handler.ts";
export type { FrontDoorOptions } from "./options.ts";
