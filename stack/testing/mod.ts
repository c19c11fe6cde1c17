/**
 * A fake clock and a faulty cable, for running hours of bad network in milliseconds, from a seed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createGateway, createHost } from "@guestwire/guestwire";
 * import { createFaultyCable, FakeClock } from "@guestwire/guestwire/testing";
 *
 * const clock = new FakeClock();
 * const [left, right] = createFaultyCable({ clock, seed: 7, drop: 0.2, delayMs: 50 });
 * const [gateway, host] = [createGateway({ clock }), createHost({ clock })];
 * gateway.attach(left);
 * host.attach(right);
 * assert.equal(await clock.runUntil(host.requestLease()), "192.168.86.100");
 * ```
 *
 * @module
 */

export type { Clock } from "../../internal/clock.ts";
export type { Link, LinkListener, Offload } from "../link/types.ts";
export { FakeClock } from "./fake_clock.ts";
export { createFaultyCable, type FaultOptions } from "./faulty_cable.ts";
export { seededRandom } from "./random.ts";
