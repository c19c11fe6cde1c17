// An unmodified v86, with its own ws:// backend, through the real `guestwire relay`.

import assert from "node:assert/strict";
import { startServer } from "../support/process.ts";
import { startGuest } from "../support/v86_guest.ts";
import { assertSixDownloads, assertTransfers, startSite } from "../support/v86_site.ts";

async function assertOnline(guest, url) {
  assert.equal(await guest.lease(), "192.168.86.100");
  assert.match(await guest.run("ping -c1 192.168.86.1"), / 0% packet loss/);
  // The host's 127.0.0.1 is the only address allowed, so the guest must route it out of its card.
  await guest.run(
    "ip addr flush lo; ip link set lo down; echo 1 >/proc/sys/net/ipv4/conf/eth0/route_localnet",
  );
  await assertTransfers(guest, url);
  await assertSixDownloads(guest, url);
}

/**
 * Waits for `work`, or gives false if v86's interrupt controller jams first, which no relay can
 * prevent (docs/guides/v86.md). Its master then serves the slave for good, while the slave serves nothing.
 */
function finishesUnjammed({ emulator }, work) {
  let timer, looks = 0;
  return new Promise((resolve, reject) => {
    work.then(() => resolve(true), reject);
    timer = setInterval(() => {
      const [, , masterServes, , , [, , slaveServes]] = emulator.v86.cpu.get_state_pic();
      looks = masterServes & 4 && !slaveServes ? looks + 1 : 0;
      if (looks === 10) resolve(false);
    }, 100);
  }).finally(() => clearInterval(timer));
}

for (const [type, upstream] of [["ne2k", "direct"], ["virtio", "fetch"]]) {
  // v86's backend leaves a reconnection timer behind.
  const options = { sanitizeOps: false, sanitizeResources: false };
  Deno.test(`an unmodified v86 on ${type} is online through the relay`, options, async () => {
    await using site = startSite();
    await using relay = await startServer(
      ...`cli/main.ts relay --port 0 --allow 127.0.0.1 --upstream ${upstream}`.split(" "),
      "--password=sesame",
    );
    const relay_url = `${relay.url}?password=sesame`;
    for (let attempt = 1;; attempt++) {
      await using guest = await startGuest({ net_device: { type, relay_url } });
      const work = assertOnline(guest, `http://127.0.0.1:${site.addr.port}/`);
      if (await finishesUnjammed(guest, work)) return;
      assert.ok(type === "ne2k" && attempt < 3, "v86 keeps jamming");
      console.log("v86 jammed; starting another guest");
    }
  });
}
