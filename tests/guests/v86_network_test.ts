// A real Linux guest in v86, with the gateway in the same process.

import assert from "node:assert/strict";
import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { joinLinks, messagePortLink } from "../../adapters/message-port/mod.ts";
import { isMasked } from "../../adapters/v86/_internals.ts";
import { connectV86, v86Link } from "../../adapters/v86/mod.ts";
import { serveWisp } from "../../adapters/wisp-server/mod.ts";
import { directUpstream } from "../../adapters/direct/mod.ts";
import { createGateway } from "../../mod.ts";
import { startGuest } from "../support/v86_guest.ts";
import {
  answer,
  assertSixDownloads,
  assertTransfers,
  BLOB,
  md5,
  startSite,
} from "../support/v86_site.ts";

/** A gateway whose every fetch is answered by the site's handler, and the URLs that it asked for. */
function siteGateway(options = {}) {
  const urls = [];
  const fetch = (url, init) => (urls.push(url), answer(new Request(url, init)));
  return Object.assign(createGateway({ upstream: fetchUpstream({ fetch }), ...options }), { urls });
}

const plugInto = (gateway) => (emulator) => gateway.attach(v86Link(emulator));

for (const type of ["ne2k", "virtio"]) {
  for (const backend of ["fetch", "wisp"]) {
    Deno.test(`${type} through ${backend}: lease, ping, lookup, download, upload`, async () => {
      await using site = startSite();
      const policy = { allow: ["127.0.0.1"], lookup: () => Promise.resolve(["127.0.0.1"]) };
      const wisp = await serveWisp({ upstream: directUpstream(policy) });
      const relay_url = backend === "fetch" ? "fetch" : wisp.url.replace("ws:", "wisp:");
      const fetch = (url, init) => globalThis.fetch(url.replace("site.test", "127.0.0.1"), init);
      try {
        let gateway;
        await using guest = await startGuest({ net_device: { type } }, (emulator) => {
          gateway = connectV86(emulator, { type, relay_url }, { fetch: { ...policy, fetch } });
        });
        assert.equal(await guest.lease(), "192.168.86.100");
        assert.match(await guest.run("ping -c1 -s4000 192.168.86.1"), / 0% packet loss/);
        assert.match(await guest.run("nslookup site.test"), /Address: 198\.1[89]\./);
        await assertTransfers(guest, `http://site.test:${site.addr.port}/`);
        assert.equal(wisp.stats().clients, backend === "wisp" ? 1 : 0);
        assert.equal(gateway.stats().badFrames, 0);
      } finally {
        await wisp.close();
      }
    });
  }

  Deno.test(`${type}: a download survives a pause, and a name survives a restore`, async () => {
    using before = siteGateway();
    await using first = await startGuest({ net_device: { type } }, plugInto(before));
    await first.lease();
    await first.run("nslookup other.test");
    const [address] = /198\.[\d.]+/.exec(await first.run("nslookup -type=a site.test"));

    const midway = Promise.withResolvers();
    before.on("frame", () => before.stats().bytesSent > 300_000 && midway.resolve());
    const download = first.run("wget -qO- http://site.test/ | md5sum");
    await midway.promise;
    await first.emulator.stop();
    await first.emulator.restore_state(await first.emulator.save_state());
    await new Promise((resolve) => setTimeout(resolve, 1500));
    await first.emulator.run();
    assert.equal(await download, `${md5(BLOB)}  -`);

    const listener = before.listen({ port: 9000 });
    await first.run("mkfifo /tmp/in; (nc 192.168.86.1 9000 <>/tmp/in; touch /tmp/cut) & true");
    const socket = await listener.accept();
    const initial_state = { buffer: await first.emulator.save_state() };
    const state = JSON.parse(JSON.stringify(before.save()));
    await first.emulator.destroy();
    await assert.rejects(socket.readable.getReader().read(), { code: "unreachable" });

    using after = siteGateway({ state });
    await using second = await startGuest({ net_device: { type }, initial_state }, plugInto(after));
    // With no Host header, only the restored table can tell which site is meant.
    const request = `printf 'GET / HTTP/1.0\\r\\n\\r\\n' | nc ${address} 80`;
    assert.equal(await second.run(`${request} | tail -n1 | md5sum`), `${md5(BLOB)}  -`);
    assert.deepEqual(after.urls, ["http://site.test/"]);
    await second.run("echo >/tmp/in; until [ -e /tmp/cut ]; do usleep 50000; done", 20_000);
  });
}

Deno.test("six downloads at once on ne2k arrive whole, with no retransmission timeout", async () => {
  using gateway = siteGateway();
  await using guest = await startGuest({ net_device: { type: "ne2k" } }, plugInto(gateway));
  await guest.lease();
  await assertSixDownloads(guest, "http://site.test/");
  assert.equal(gateway.stats().timeouts, 0);
});

Deno.test("a burst of small frames on ne2k is read to its end", async () => {
  using gateway = siteGateway();
  await using guest = await startGuest({ net_device: { type: "ne2k" } }, plugInto(gateway));
  const hostname = await guest.lease();
  await guest.run("ping -c1 192.168.86.1");
  const count = async () => +await guest.run("cat /sys/class/net/eth0/statistics/rx_packets");
  const start = await count();
  const socket = gateway.listenUdp({ port: 0 });
  const datagram = { data: new Uint8Array(1), address: { hostname, port: 9 } };
  await Promise.all(Array.from({ length: 30 }, () => socket.send(datagram)));
  assert(await count() >= start + 30);
});

Deno.test("a v86 whose ring cannot be read still works", async () => {
  using gateway = siteGateway();
  await using guest = await startGuest({ net_device: { type: "ne2k" } }, (emulator) => {
    gateway.attach(v86Link({
      // Only what it takes to keep this v86 from jamming is left in sight.
      get v86() {
        const { flags, devices: { net: { isr, imr } } } = emulator.v86.cpu;
        return { cpu: { flags, devices: { net: { isr, imr } } } };
      },
      bus: emulator.bus,
      add_listener: emulator.add_listener.bind(emulator),
      remove_listener: emulator.remove_listener.bind(emulator),
      is_running: emulator.is_running.bind(emulator),
    }));
  });
  await guest.lease();
  await assertTransfers(guest, "http://site.test/");
});

Deno.test("ne2k keeps its pacing across a MessagePort", async () => {
  using gateway = siteGateway();
  const { port1, port2 } = new MessageChannel();
  gateway.attach(messagePortLink(port2));
  await using guest = await startGuest({ net_device: { type: "ne2k" } }, (emulator) => {
    joinLinks(v86Link(emulator), messagePortLink(port1));
  });
  await guest.lease();
  await assertSixDownloads(guest, "http://site.test/");
  assert.equal(gateway.stats().timeouts, 0);
});

Deno.test("a script reaches into the guest, and the guest reaches the script", async () => {
  using gateway = createGateway();
  await using guest = await startGuest({ net_device: { type: "virtio" } }, plugInto(gateway));
  const hostname = await guest.lease();

  assert.equal(await gateway.probe({ port: 80 }), false);
  await guest.run("mkdir /www; echo Hello >/www/index.html; httpd -h /www");
  assert.equal(await gateway.probe({ port: 80 }), true);
  assert.equal(await (await gateway.fetch(`http://${hostname}/`)).text(), "Hello\n");

  await guest.run("nc -l -p 2000 -e sort & until netstat -ltn | grep -q 2000; do :; done");
  const socket = await gateway.connect({ port: 2000 });
  await new Response("b\na\n").body.pipeTo(socket.writable);
  assert.equal(await new Response(socket.readable).text(), "a\nb\n");

  gateway.serve({ hostname: "app.internal" }, answer);
  await assertTransfers(guest, "http://app.internal/");

  // TFTP, for UDP in both directions: a read request, answered by one block of data.
  const tftp = gateway.listenUdp({ port: 69 });
  const file = guest.run("tftp -g -r note -l - 192.168.86.1 2>/dev/null");
  const { value: { address } } = await tftp.readable.getReader().read();
  await tftp.send({ data: new TextEncoder().encode("\0\x03\0\x01by UDP"), address });
  assert.equal(await file, "by UDP");
});

for (const isolate of [false, true]) {
  Deno.test(`two guests ${isolate ? "are kept apart" : "ping each other"}`, async () => {
    using gateway = siteGateway({ isolate });
    await using left = await startGuest({ net_device: { type: "ne2k" } }, plugInto(gateway));
    await using right = await startGuest({ net_device: { type: "virtio" } }, plugInto(gateway));
    assert.equal(await left.lease("02:00:00:00:00:01"), "192.168.86.100");
    assert.equal(await right.lease("02:00:00:00:00:02"), "192.168.86.101");

    const loss = isolate ? / 100% packet loss/ : / 0% packet loss/;
    await Promise.all([[left, 101], [right, 100]].map(async ([guest, peer]) => {
      assert.match(await guest.run(`ping -c1 -W3 192.168.86.${peer}; true`), loss);
      assert.equal(await guest.run("wget -qO- http://site.test/ | md5sum"), `${md5(BLOB)}  -`);
    }));
  });
}

Deno.test("Linux masks its NE2000 to send, by which v86Link knows that it could jam", async () => {
  using gateway = siteGateway();
  await using guest = await startGuest({}, plugInto(gateway));
  const masked = [];
  guest.emulator.add_listener("net0-send", () => masked.push(isMasked(guest.emulator)));
  await guest.lease();
  assert.equal(masked[0], true);
});
