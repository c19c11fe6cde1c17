// A real Linux guest in v86 with offload on its virtio card.

import assert from "node:assert/strict";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { joinLinks, messagePortLink } from "../../adapters/message-port/mod.ts";
import { connectV86, v86Link } from "../../adapters/v86/mod.ts";
import { createGateway, ipv6Support } from "../../mod.ts";
import { startGuest } from "../support/v86_guest.ts";
import { answer, assertFrames, assertSixDownloads, BLOB, md5 } from "../support/v86_site.ts";

const net_device = { type: "virtio" };
const fetch = (url, init) => answer(new Request(url, init));
const siteGateway = (options) => createGateway({ upstream: fetchUpstream({ fetch }), ...options });
const plugInto = (gateway, offload) => (emulator) => gateway.attach(v86Link(emulator, { offload }));

/** The snapshot's driver started with no offer, so it starts again. */
async function startOffloading(connect) {
  const guest = await startGuest({ net_device }, connect);
  await guest.reloadDriver();
  await guest.lease();
  return guest;
}

const LARGE = { in: true, out: true };

Deno.test("with offload, data arrives whole in large frames, over IPv4 and IPv6", async () => {
  let gateway;
  await using guest = await startOffloading((emulator) => {
    const options = { offload: true, ipv6: ipv6Support(), fetch: { fetch } };
    gateway = connectV86(emulator, { relay_url: "fetch" }, options);
  });
  assert.match(await guest.run("ping -c1 -s4000 192.168.86.1"), / 0% packet loss/);
  await assertFrames(guest, "http://site.test/", LARGE);
  await assertSixDownloads(guest, "http://site.test/");

  gateway.serve({ port: 80 }, answer);
  await guest.run(`until ping -c1 -W1 ${gateway.ipv6Address}; do usleep 200000; done`);
  await assertFrames(guest, `http://[${gateway.ipv6Address}]/`, LARGE);
  assert.equal(gateway.stats().badFrames, 0);
});

Deno.test("offload survives a pause and a reset, and a snapshot keeps what it had", async () => {
  using gateway = siteGateway();
  await using guest = await startGuest({ net_device }, plugInto(gateway, true));
  const { emulator } = guest;
  await guest.lease();
  const withoutOffload = await emulator.save_state();
  await guest.reloadDriver();
  await guest.lease();

  const midway = Promise.withResolvers();
  const stopWatching = gateway.on(
    "frame",
    () => gateway.stats().bytesSent > 300_000 && midway.resolve(),
  );
  const download = guest.run("wget -qO- http://site.test/ | md5sum");
  await midway.promise;
  stopWatching();
  await emulator.stop();
  await emulator.restore_state(await emulator.save_state());
  await emulator.run();
  assert.equal(await download, `${md5(BLOB)}  -`);

  await emulator.restore_state(withoutOffload);
  await assertFrames(guest, "http://site.test/", { in: false, out: false });
  await guest.reloadDriver();
  await guest.lease();
  await assertFrames(guest, "http://site.test/", LARGE);
});

Deno.test("a snapshot with offload works on a link without it, even across a MessagePort", async () => {
  using before = siteGateway();
  await using first = await startOffloading(plugInto(before, true));
  const initial_state = { buffer: await first.emulator.save_state() };
  await first.emulator.stop();

  using after = siteGateway({ state: before.save() });
  const { port1, port2 } = new MessageChannel();
  after.attach(messagePortLink(port2));
  await using second = await startGuest({ net_device, initial_state }, (emulator) => {
    joinLinks(v86Link(emulator), messagePortLink(port1));
  });
  await assertFrames(second, "http://site.test/", { in: false, out: true });
  assert.equal(after.stats().badFrames, 0);
});

Deno.test("an NE2000 ignores the option, and exchanges data with a guest that offloads", async () => {
  using gateway = siteGateway();
  await using virtio = await startOffloading(plugInto(gateway, true));
  await using ne2k = await startGuest({}, plugInto(gateway, true));
  await ne2k.lease("02:00:00:00:00:02");
  await assertFrames(ne2k, "http://site.test/", { in: false, out: false });

  await virtio.run("mkdir /www; wget -qO /www/blob http://site.test/; httpd -h /www");
  assert.equal(await ne2k.run("wget -qO- http://192.168.86.100/blob | md5sum"), `${md5(BLOB)}  -`);
});
