import assert from "node:assert/strict";
import * as ipv6 from "../../../ipv6/mod.ts";
import { createCable, createHost, ipv6Support, tableResolver } from "../../../mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { bytes, HOUR_MS, networkTest, readOne, text } from "../../support/network.ts";
import { ip6, RawIpv6Guest } from "../../support/raw_ipv6_guest.ts";

const WITH_IPV6 = { ipv6: ipv6Support() };
const MAC = "02:00:00:00:00:07";

/** A host that never asks for a lease. */
async function ipv6OnlyHost(net, options) {
  const host = await net.host({ ...WITH_IPV6, address: "0.0.0.0", ...options });
  await net.run(host.requestIpv6Address());
  return host;
}

networkTest("a host with IPv6 alone reaches names and addresses of both families", {
  ...WITH_IPV6,
  resolver: tableResolver({ "six.test": "2001:db8::6" }),
}, async (net) => {
  const host = await ipv6OnlyHost(net, { mac: MAC });
  assert.deepEqual([host.address, host.ipv6Address], [undefined, "fd67:7769:7265::ff:fe00:7"]);
  assert.deepEqual(await net.run(host.lookup("six.test")), ["2001:db8::6"]);
  for (const hostname of ["a.test", "six.test", "2001:DB8::9", "203.0.113.9"]) {
    await net.run(host.connect({ hostname, port: 80 }));
  }
  const dialled = net.peers.map(({ target }) => target.hostname);
  assert.deepEqual(dialled, ["a.test", "2001:db8::6", "2001:db8::9", "203.0.113.9"]);

  net.gateway.serve({}, ({ url }) => new Response(url));
  const url = `http://[${net.gateway.ipv6Address}]/a`;
  assert.equal(await net.run((await net.run(host.fetch(url))).text()), url);
});

networkTest("a host with both families prefers IPv4", {
  ...WITH_IPV6,
  resolver: tableResolver({ "six.test": "2001:db8::6" }),
}, async (net) => {
  const host = await net.host(WITH_IPV6);
  const address = await net.run(host.requestIpv6Address());
  const sources = [];
  for (const hostname of ["a.test", "six.test"]) {
    sources.push((await net.run(host.connect({ hostname, port: 80 }))).localAddress.hostname);
  }
  assert.deepEqual(sources, [host.address, address]);
});

networkTest("hosts reach each other, and the gateway reaches them", WITH_IPV6, async (net) => {
  const [client, server] = [await ipv6OnlyHost(net), await ipv6OnlyHost(net)];
  server.serve({ hostname: "::" }, () => new Response("served"));
  for (const from of [client, net.gateway]) {
    const response = await net.run(from.fetch(`http://[${server.ipv6Address}]/`));
    assert.equal(await net.run(response.text()), "served");
  }
  assert.ok(await net.run(net.gateway.probe({ port: 80 })));

  const socket = server.listenUdp({ port: 9 });
  await net.run(
    client.listenUdp({ port: 8 }).send({
      data: bytes("to all"),
      address: { hostname: "ff02::1", port: 9 },
    }),
  );
  assert.equal(text((await net.run(readOne(socket.readable))).data), "to all");
  await assert.rejects(client.connect({ hostname: "ff02::1", port: 9 }), /multicast/);
  const flow = await net.run(client.connectUdp({ hostname: server.ipv6Address, port: 10 }));
  flow.writable.getWriter().write(bytes("closed"));
  await assert.rejects(net.run(readOne(flow.readable)), { code: "refused" });
});

networkTest("without a router or the option, a host has no IPv6 address", {}, async (net) => {
  const [host, plain] = [await net.host(WITH_IPV6), await net.host()];
  await assert.rejects(net.run(host.requestIpv6Address()), { code: "timeout" });
  await assert.rejects(host.requestIpv6Address({ signal: AbortSignal.abort() }), {
    name: "AbortError",
  });
  const target = { hostname: "2001:db8::9", port: 80 };
  await assert.rejects(net.run(host.connect(target)), { code: "unreachable" });
  await assert.rejects(plain.requestIpv6Address(), /TypeError: .*ipv6/);
  await assert.rejects(net.run(plain.connect(target)), { code: "unreachable" });
});

Deno.test("a host takes only a sound advertisement, and its address runs out", async () => {
  const clock = new FakeClock();
  using host = createHost({ ...WITH_IPV6, clock, mac: MAC });
  const router = new RawIpv6Guest(clock, 0);
  host.attach(router.link);
  assert.equal((await router.one()).discovery.type, 133);
  const advertise = (changes, fields) => {
    const lifetimes = { validLifetime: 3600, preferredLifetime: 3600 };
    const prefix = { prefix: ip6("2001:db8::"), length: 64, autonomous: true, onLink: true };
    const options = { prefixes: [{ ...prefix, ...lifetimes, ...changes }] };
    router.discover(ipv6.ALL_NODES, { type: 134, lifetime: 60, options }, fields);
    return host.ipv6Address;
  };
  const unsound = [{ length: 48 }, { autonomous: false }, { preferredLifetime: 3601 }, {
    prefix: ip6("fe80::"),
  }];
  for (const changes of unsound) assert.equal(advertise(changes), undefined);
  assert.equal(advertise({}, { hopLimit: 64 }), undefined);
  assert.equal(advertise({}, { source: ip6("2001:db8::1") }), undefined);
  assert.equal(advertise({}), "2001:db8::ff:fe00:7");
  // RFC 4862 §5.5.3: one forged advertisement must not take the address away.
  assert.equal(advertise({ validLifetime: 0, preferredLifetime: 0 }), "2001:db8::ff:fe00:7");
  assert.equal(advertise({ prefix: ip6("2001:db8:5::") }), "2001:db8::ff:fe00:7");
  await assert.rejects(host.connect({ hostname: "203.0.113.9", port: 1 }), /no address yet/);

  router.solicit(ip6(host.ipv6Address), { source: 0n });
  assert.deepEqual((await router.take()).map(({ discovery }) => discovery.router), [false]);
  await clock.advance(61_000);
  await assert.rejects(host.connect({ hostname: "2001:db8:1::1", port: 1 }), /no router/);
  await clock.advance(HOUR_MS);
  assert.equal(host.ipv6Address, undefined);
});

Deno.test("a host solicits again at each request for an address", async () => {
  const clock = new FakeClock();
  using host = createHost({ ...WITH_IPV6, clock });
  await assert.rejects(host.requestIpv6Address(), /No link is attached/);
  const router = new RawIpv6Guest(clock, 0);
  host.attach(router.link);
  assert.equal((await router.take(HOUR_MS)).length, 3);
  for (let request = 0; request < 2; request++) {
    await assert.rejects(clock.runUntil(host.requestIpv6Address(), HOUR_MS), { code: "timeout" });
    assert.equal((await router.take()).length, 3);
  }
});

Deno.test("closing a host ends its wait for an address", async () => {
  const clock = new FakeClock();
  const host = createHost({ ...WITH_IPV6, clock });
  host.attach(createCable({ clock })[0]);
  const waiting = host.requestIpv6Address();
  host.close();
  await assert.rejects(waiting, { code: "closed" });
  await clock.advance(0);
  assert.equal(clock.pendingTimers, 0);
});
