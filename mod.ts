/**
 * A network for emulated machines: a gateway that turns their Ethernet frames into an upstream's
 * connections, and a host to script against it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createCable, createGateway, createHost } from "@guestwire/guestwire";
 *
 * const [gateway, guest] = [createGateway(), createHost()];
 * const [left, right] = createCable();
 * gateway.attach(left);
 * guest.attach(right);
 * gateway.serve({ hostname: "app.internal" }, () => new Response("Hello, guest"));
 *
 * await guest.requestLease();
 * const response = await guest.fetch("http://app.internal/");
 * assert.equal(await response.text(), "Hello, guest");
 * gateway.close();
 * ```
 *
 * @module
 */

export * from "./stack/mod.ts";
