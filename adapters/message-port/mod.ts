/**
 * A link over a `MessagePort` or a `Worker`, and a way to join two links, so that the gateway can
 * run in another thread than the emulator.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createCable, createGateway, createHost } from "@guestwire/guestwire";
 * import { joinLinks, messagePortLink } from "@guestwire/guestwire/adapters/message-port";
 *
 * const { port1, port2 } = new MessageChannel();
 * const gateway = createGateway(); // In the worker
 * gateway.attach(messagePortLink(port2));
 *
 * const [guest, [near, far]] = [createHost(), createCable()];
 * guest.attach(near);
 * const unplug = joinLinks(far, messagePortLink(port1)); // In the page; `far` is v86Link(emulator)
 *
 * await guest.requestLease();
 * assert.equal(gateway.neighbors()[0].address, "192.168.86.100");
 * unplug();
 * gateway.close();
 * guest.close();
 * ```
 *
 * @module
 */

export type { Clock } from "../../internal/clock.ts";
export type { Link, LinkListener, Offload } from "../../stack/mod.ts";
export { joinLinks, type JoinLinksOptions, type PausableLink } from "./join.ts";
export { type LinkPort, messagePortLink, type MessagePortLinkOptions } from "./link.ts";
