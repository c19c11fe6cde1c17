import assert from "node:assert/strict";
import { createCable, createGateway, createHost, tableResolver } from "../../../mod.ts";
import { createFaultyCable } from "../../../stack/testing/mod.ts";
import { HOUR_MS, networkTest } from "../../support/network.ts";

const WEEK_MS = 7 * 24 * HOUR_MS;

/** A cable that loses every frame while `isCut`. */
function cuttableCable(clock) {
  const cable = createCable({ clock }).map((end) => (
    { ...end, send: (frame) => cable.isCut || end.send(frame) }
  ));
  return cable;
}

networkTest("a host renews its lease at half-time", {}, async (net) => {
  const host = await net.host();
  const sent = host.stats().framesSent;
  await net.clock.advance(WEEK_MS / 2 - 1);
  assert.equal(host.stats().framesSent, sent);
  await net.clock.advance(2 * WEEK_MS);
  assert.deepEqual([host.address, host.stats().framesSent], ["192.168.86.100", sent + 4]);
});

networkTest("a host gives up an expired lease, and takes one when it can", {}, async (net) => {
  const cable = cuttableCable(net.clock);
  const host = await net.host({}, cable);
  cable.isCut = true;
  await net.clock.advance(WEEK_MS - 5000);
  assert.equal(host.address, "192.168.86.100");
  await net.clock.advance(HOUR_MS);
  assert.equal(host.address, undefined);
  await assert.rejects(host.connect({ hostname: "192.168.86.1", port: 1 }), /no address/);
  cable.isCut = false;
  await net.clock.advance(60_000);
  assert.equal(host.address, "192.168.86.100");
});

networkTest("a host that is refused a renewal starts again", {}, async (net) => {
  const [left, right] = createCable({ clock: net.clock });
  const host = await net.host({}, [{ ...left, close() {} }, right]);
  net.gateway.close();
  const other = createGateway({ clock: net.clock, address: "10.0.0.1" });
  other.attach(left);
  await net.clock.advance(WEEK_MS / 2 + 1000);
  assert.equal(host.address, "10.0.0.100");
});

networkTest("a lease and a name come through a lossy cable", {
  resolver: tableResolver({ "a.test": "192.0.2.1" }),
}, async (net) => {
  const cable = createFaultyCable({ clock: net.clock, seed: 3, drop: 0.25, delayMs: 20 });
  const host = await net.host({}, cable);
  assert.deepEqual(await net.run(host.lookup("A.test.")), ["192.0.2.1"]);
  assert.deepEqual(await host.lookup("192.0.2.7"), ["192.0.2.7"]);
  await assert.rejects(net.run(host.lookup("a b")), /Cannot resolve a b: no such name/);
});

networkTest("asking for a lease fails clearly, and can be given up", {}, async (net) => {
  const host = createHost({ clock: net.clock });
  await assert.rejects(host.requestLease(), /No link/);
  host.attach({ open() {}, send: () => true, close() {} });
  await assert.rejects(net.run(host.requestLease()), { code: "timeout", message: /No DHCP/ });
  const controller = new AbortController();
  const aborted = host.requestLease({ signal: controller.signal });
  controller.abort(new Error("enough"));
  await assert.rejects(aborted, /enough/);
  const closed = host.requestLease();
  host.close();
  await assert.rejects(closed, { code: "closed" });
});

networkTest("a host can be another gateway's upstream", {}, async (net) => {
  net.gateway.serve({ hostname: "app.internal" }, () => new Response("two hops"));
  const { clock } = net;
  const inner = createGateway({ clock, address: "10.0.0.1", upstream: await net.host() });
  const [guest, [left, right]] = [createHost({ clock }), createCable({ clock })];
  inner.attach(left);
  guest.attach(right);
  await net.run(guest.requestLease());
  const response = await net.run(guest.fetch("http://app.internal/"));
  assert.equal(await net.run(response.text()), "two hops");
  inner.close();
});
