import assert from "node:assert/strict";
import { formatMacAddress } from "../../../ethernet/mod.ts";
import {
  createCable,
  createGateway,
  createHost,
  dhcpSettings,
  tableResolver,
} from "../../../mod.ts";
import { createFaultyCable } from "../../../stack/testing/mod.ts";
import { decodeDhcp, encodeDhcp, encodeDhcpUint32, getDhcpMessageType } from "../../../udp/mod.ts";
import { HOUR_MS, Network, networkTest, pattern } from "../../support/network.ts";
import {
  BROADCAST_MAC,
  dissect,
  EVERYONE,
  RawGuest,
  ROUTER,
  ROUTER_MAC,
} from "../../support/raw_guest.ts";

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
  assert.deepEqual([host.address, host.lease], [undefined, undefined]);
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

/** A host whose DHCP server offers `yourAddress` and then refuses it. Counts what the host sends. */
function refusedHost(clock, yourAddress) {
  const host = createHost({ clock });
  const server = new RawGuest(clock, 0, { address: ROUTER });
  const types = [];
  const send = (frame) => {
    const request = decodeDhcp(dissect(frame).udp.payload);
    if (types.push(getDhcpMessageType(request)) > 100) return true;
    const options = new Map([[53, Uint8Array.of(types.at(-1) === 1 ? 2 : 6)]]);
    const reply = encodeDhcp({ ...request, operation: 2, yourAddress, options });
    server.udp(EVERYONE, 68, reply, { sourcePort: 67, toMac: BROADCAST_MAC });
    return true;
  };
  host.attach({ ...server.link, send });
  return { host, types };
}

networkTest("a host waits after a refusal, and takes up no senseless offer", {}, async (net) => {
  for (const [address, expected] of [[ROUTER + 9, [1, 3, 1, 3]], [EVERYONE, [1, 1]]]) {
    const { host, types } = refusedHost(net.clock, address);
    const failing = assert.rejects(host.requestLease(), { code: "timeout" });
    await net.clock.advance(2500);
    assert.deepEqual(types, expected);
    await net.run(failing);
  }
});

networkTest("a host hears from a loopback address beyond its gateway", {}, async (net) => {
  const host = await net.host();
  assert.equal(await net.run(host.probe({ hostname: "127.0.0.1", port: 80 })), true);
});

networkTest("a host shows what its lease gives", {
  mtu: 9000,
  dhcp: dhcpSettings({
    domain: "lab.test",
    searchList: ["a.corp.test", "b.corp.test", "c.b.corp.test"],
  }),
}, async (net) => {
  assert.deepEqual((await net.host()).lease, {
    address: "192.168.86.100",
    netmask: "255.255.255.0",
    router: "192.168.86.1",
    dnsServer: "192.168.86.1",
    mtu: 9000,
    searchList: ["a.corp.test", "b.corp.test", "c.b.corp.test"],
  });
});

/** The lease of a host whose server sends these options in place of its own, or omits them. */
async function leaseWith(options) {
  const amend = (reply) => {
    for (const [code, data] of Object.entries(options)) {
      if (data) {
        reply.options.set(
          Number(code),
          Uint8Array.from(data, (c) => c.charCodeAt?.(0) ?? c),
        );
      } else reply.options.delete(Number(code));
    }
  };
  const net = new Network({ dhcp: { fixedLeases: new Map(), amend } });
  const { lease } = await net.host();
  await net.close();
  return lease;
}

Deno.test("a host makes do with a lease whose options are missing or damaged", async () => {
  assert.deepEqual(
    await leaseWith({ 1: [255, 0, 255, 0], 3: null, 6: null, 26: [5], 15: "a.test\0" }),
    {
      address: "192.168.86.100",
      netmask: "255.255.255.0",
      router: undefined,
      dnsServer: undefined,
      mtu: undefined,
      searchList: ["a.test"],
    },
  );
  const { searchList } = await leaseWith({ 119: "\x01a\0\x03b\nc\0\x01d\xc0\x63\x01e\xc0\0\x01f" });
  assert.deepEqual(searchList, ["a", "e.a"]);
});

/** A host whose DHCP server replies with what `change` makes of a sound answer. */
function servedHost(clock, change) {
  const host = createHost({ clock });
  const server = new RawGuest(clock, 0, { address: ROUTER });
  const requests = [];
  const send = (frame) => {
    const request = decodeDhcp(dissect(frame).udp.payload);
    requests.push({ ...request, at: clock.now() });
    const type = Uint8Array.of(getDhcpMessageType(request) === 1 ? 2 : 5);
    const options = new Map([[53, type], [54, encodeDhcpUint32(ROUTER)]]);
    const reply = { ...request, operation: 2, yourAddress: ROUTER + 9, options };
    change(reply);
    server.udp(EVERYONE, 68, encodeDhcp(reply), { sourcePort: 67, toMac: BROADCAST_MAC });
    return true;
  };
  host.attach({ ...server.link, send });
  return { host, requests };
}

networkTest("a host takes no reply to another question, client or step", {}, async (net) => {
  const changes = [
    (reply) => reply.xid = ~reply.xid >>> 0,
    (reply) => reply.clientMac++,
    (reply) => reply.options.set(53, Uint8Array.of(5)),
  ];
  for (const change of changes) {
    const { host } = servedHost(net.clock, change);
    await assert.rejects(net.run(host.requestLease()), { code: "timeout" });
  }
});

networkTest("a host renews when it is told to, if that is within the lease", {}, async (net) => {
  for (const [renewal, expected] of [[10, 10], [0, 50], [200, 50]]) {
    const { host, requests } = servedHost(net.clock, ({ options }) => {
      options.set(51, encodeDhcpUint32(100)).set(58, encodeDhcpUint32(renewal));
    });
    await net.run(host.requestLease());
    await net.clock.advance(expected * 1000);
    host.close();
    const [, request, ...renewals] = requests;
    assert.deepEqual(request.options.get(54), encodeDhcpUint32(ROUTER));
    assert.deepEqual(renewals.map(({ at }) => at - request.at), [expected * 1000]);
  }
});

networkTest("a host keeps one lease, and an endless one without renewing", {}, async (net) => {
  const { host, requests } = servedHost(net.clock, () => {});
  await assert.rejects(host.requestLease({ signal: AbortSignal.abort(new Error("no")) }), /no/);
  const controller = new AbortController();
  await net.run(host.requestLease());
  await net.run(host.requestLease({ signal: controller.signal }));
  controller.abort();
  await net.clock.advance(WEEK_MS);
  assert.deepEqual([requests.length, net.clock.pendingTimers], [4, 1]);
  host.close();
});

networkTest("a host takes a lease's netmask, and follows each renewal's time", {}, async (net) => {
  let seconds = 100;
  const { host, requests } = servedHost(net.clock, ({ options }) => {
    options.set(1, encodeDhcpUint32(0xffff_0000)).set(51, encodeDhcpUint32(seconds));
  });
  await net.run(host.requestLease());
  seconds = 1000;
  await net.clock.advance(500_000);
  assert.deepEqual([host.lease.netmask, requests.length], ["255.255.0.0", 3]);
  host.close();
});

/** A host, and a machine on its link that speaks in frames. */
function hostAndPeer(clock, options) {
  const host = createHost({ clock, mac: formatMacAddress(ROUTER_MAC), ...options });
  const peer = new RawGuest(clock, 0);
  host.attach(peer.link);
  return { host, peer };
}

networkTest("a host answers at its own address alone", {}, async (net) => {
  const { peer } = hostAndPeer(net.clock, { address: "192.168.86.1" });
  peer.ping(ROUTER);
  assert.equal((await peer.one()).icmp.type, 0);
  peer.udp(ROUTER, 99, pattern(9));
  const { type, code } = (await peer.one()).icmp;
  assert.deepEqual([type, code], [3, 3]);
  assert.ok(await peer.isRefused(ROUTER, 80));

  peer.ping(ROUTER + 1);
  peer.udp(ROUTER + 1, 99, pattern(9));
  peer.syn(ROUTER + 1, 80);
  assert.deepEqual(await peer.take(), []);
});

networkTest("a host with no address answers no ARP, but learns who asked", {}, async (net) => {
  const { host, peer } = hostAndPeer(net.clock);
  for (const target of [0, ROUTER]) peer.arp(target);
  assert.deepEqual(await peer.take(), []);
  assert.deepEqual(host.neighbors().map(({ address }) => address), ["192.168.86.100"]);
});
