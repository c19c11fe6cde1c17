import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { formatMacAddress } from "../../../ethernet/mod.ts";
import * as ipv6 from "../../../ipv6/mod.ts";
import { createCable, createHost, ipv6Support, tableResolver } from "../../../mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { bytes, HOUR_MS, networkTest, readOne, text } from "../../support/network.ts";
import { ROUTER_MAC } from "../../support/raw_guest.ts";
import { ip6, OUTSIDE6, RawIpv6Guest } from "../../support/raw_ipv6_guest.ts";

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
  assert.equal(advertise({ prefix: ip6("ff0e::") }), undefined);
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

networkTest("a host without IPv6 looks up no IPv6 address", {
  ...WITH_IPV6,
  resolver: tableResolver({ "six.test": "2001:db8::6" }),
}, async (net) => {
  const host = await net.host();
  await assert.rejects(net.run(host.lookup("six.test")), /Cannot resolve six.test/);
});

const PREFIX = ip6("2001:db8::");
const LINK_LOCAL = ipv6.slaacAddress(ip6("fe80::"), ROUTER_MAC);
const GLOBAL = ipv6.slaacAddress(PREFIX, ROUTER_MAC);

/** A test of a host whose router speaks in frames, and has not yet advertised `PREFIX`. */
function routerTest(name, body) {
  Deno.test(name, async () => {
    const clock = new FakeClock();
    // A raw guest sends its frames to this MAC address.
    using host = createHost({ ...WITH_IPV6, clock, mac: formatMacAddress(ROUTER_MAC) });
    const errors = [];
    host.on("error", (error) => errors.push(error));
    const router = new RawIpv6Guest(clock, 0, { address: OUTSIDE6 });
    const detach = host.attach(router.link);
    await router.take();
    const advertise = (changes) => {
      const lifetimes = { validLifetime: 60, preferredLifetime: 60 };
      const prefix = { prefix: PREFIX, length: 64, autonomous: true, onLink: true, ...lifetimes };
      const options = { prefixes: [{ ...prefix, ...changes }] };
      router.discover(ipv6.ALL_NODES, { type: 134, lifetime: 60, options });
    };
    await body({ clock, host, router, advertise, detach });
    assert.deepEqual(errors, []);
  });
}

routerTest(
  "a host calls a link-local peer from its link-local address",
  async ({ host, router, advertise }) => {
    const sourceOfCall = async () => {
      const hostname = ipv6.formatIpv6Address(router.linkLocal);
      return ip6((await host.connectUdp({ hostname, port: 9 })).localAddress.hostname);
    };
    router.solicit(LINK_LOCAL);
    assert.equal((await router.one()).discovery.target, LINK_LOCAL);
    await assert.rejects(host.connect({ hostname: "2001:db8::9", port: 9 }), /no IPv6 address yet/);
    assert.equal(await sourceOfCall(), LINK_LOCAL);
    advertise();
    assert.equal(await sourceOfCall(), LINK_LOCAL);
  },
);

routerTest(
  "a host's socket answers from the address that was asked",
  async ({ host, router, advertise }) => {
    advertise();
    const socket = host.listenUdp({ port: 99 });
    for (
      const [asked, source] of [[GLOBAL, GLOBAL], [LINK_LOCAL, LINK_LOCAL], [
        ipv6.ALL_NODES,
        GLOBAL,
      ]]
    ) {
      router.udp(asked, 99, bytes("hi"));
      await socket.send(await readOne(socket.readable));
      assert.equal((await router.one()).ipv6.source, source);
    }
  },
);

routerTest("a host listens at its own IPv6 address, and at no other", ({ host, advertise }) => {
  assert.throws(() => host.listen({ hostname: "a.test", port: 80 }), /another hostname/);
  advertise();
  assert.throws(() => host.listen({ hostname: "2001:db8::9", port: 80 }), /another hostname/);
  host.listen({ hostname: host.ipv6Address, port: 80 });
  assert.throws(() => host.listen({ port: 80 }), /is in use/);
});

routerTest(
  "a host is neither a router nor a DHCP client by IPv6",
  async ({ router, advertise }) => {
    advertise();
    router.ping(ipv6.ALL_ROUTERS);
    assert.deepEqual(await router.take(), []);
    router.udp(GLOBAL, 68, bytes("hi"));
    const { type, code } = (await router.one()).icmp;
    assert.deepEqual([type, code], [1, 4]);
  },
);

routerTest(
  "a host reaches a prefix that is not on its link by the router",
  async ({ host, router, advertise }) => {
    advertise({ onLink: false });
    // A solicitation says nothing of the router's lifetime.
    router.solicit(GLOBAL);
    await router.take();
    host.connect({ hostname: "2001:db8::77", port: 80 }).catch(() => {});
    const { ethernet, ipv6: packet } = await router.one();
    assert.deepEqual([ethernet.destination, packet.destination], [router.mac, ip6("2001:db8::77")]);
  },
);

routerTest(
  "a host whose address has run out keeps its link-local one",
  async ({ router, advertise }) => {
    advertise();
    await router.take(HOUR_MS);
    for (const address of [GLOBAL, LINK_LOCAL]) router.ping(address);
    assert.equal((await router.one()).ipv6.source, LINK_LOCAL);
  },
);

routerTest("a host's IPv6 address goes with its link", ({ host, advertise, detach }) => {
  advertise();
  assert.equal(ip6(host.ipv6Address), GLOBAL);
  detach();
  assert.equal(host.ipv6Address, undefined);
});

routerTest(
  "a wait for an address can be aborted, and lets go of its signal",
  async ({ clock, host, advertise }) => {
    const [aborted, kept] = [new AbortController(), new AbortController()];
    const [first, second] = [aborted, kept].map(({ signal }) =>
      host.requestIpv6Address({ signal })
    );
    aborted.abort(new Error("enough"));
    await assert.rejects(clock.runUntil(first, HOUR_MS), /enough/);
    advertise();
    assert.equal(ip6(await second), GLOBAL);
    assert.deepEqual(getEventListeners(kept.signal, "abort"), []);
  },
);
