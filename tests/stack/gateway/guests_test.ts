import assert from "node:assert/strict";
import { directUpstream } from "../../../adapters/direct/mod.ts";
import { createGateway, NetworkError, tableResolver } from "../../../mod.ts";
import { TcpFlag } from "../../../tcp/mod.ts";
import {
  bytes,
  HOUR_MS,
  Network,
  networkTest,
  pattern,
  readAll,
  readOne,
  text,
  write,
} from "../../support/network.ts";
import { OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const textOf = async (response) => await (await response).text();

networkTest("the gateway connects, probes and fetches into a guest", {}, async (net) => {
  const { gateway } = net;
  const guest = await net.host();
  guest.serve({}, async (request) => new Response(await request.arrayBuffer()));
  const body = pattern(1 << 20);
  const response = await net.run(
    gateway.fetch(`http://${guest.address}/`, { method: "PUT", body }),
  );
  assert.deepEqual(await net.run(readAll(response.body)), body);
  assert.equal(await net.run(gateway.probe({ port: 80 })), true);
  assert.equal(await net.run(gateway.probe({ port: 81 })), false);
  assert.equal(await net.run(gateway.probe({ hostname: "192.168.86.7", port: 80 })), false);
  await assert.rejects(net.run(gateway.connect({ port: 81 })), { code: "refused" });
  await assert.rejects(gateway.connect({ port: 0 }), RangeError);
  await assert.rejects(gateway.fetch("https://192.168.86.100/"), TypeError);
  await net.clock.advance(100);
  assert.deepEqual([gateway.connections(), guest.connections()], [[], []]);
});

networkTest("a guest that has sent nothing is found by ARP", {}, async (net) => {
  await assert.rejects(net.gateway.connect({ port: 80 }), /No link/);
  net.rawGuest();
  (await net.host({ address: "192.168.86.100" })).listen({ port: 80 });
  assert.equal(await net.run(net.gateway.probe({ port: 80 })), true);
});

networkTest("the default guest is the last to appear of those attached", {}, async (net) => {
  const [first, second] = [await net.host(), await net.host()];
  first.listen({ port: 1 });
  second.listen({ port: 2 });
  assert.equal(await net.run(net.gateway.probe({ port: 2 })), true);
  second.close();
  assert.equal(await net.run(net.gateway.probe({ port: 1 })), true);
});

networkTest("UDP goes into a guest and out of it", {}, async (net) => {
  const guest = await net.host();
  const inside = guest.listenUdp({ port: 9 });
  const flow = await net.run(net.gateway.connectUdp({ port: 9 }));
  await write(flow.writable, "in");
  const { data, address } = await net.run(readOne(inside.readable));
  await net.run(inside.send({ data: bytes("out"), address }));
  assert.deepEqual([text(data), text(await net.run(readOne(flow.readable)))], ["in", "out"]);

  const named = net.gateway.listenUdp({ hostname: "log.internal", port: 514 });
  const out = await net.run(guest.connectUdp({ hostname: "log.internal", port: 514 }));
  await write(out.writable, "line");
  await net.run(named.send(await net.run(readOne(named.readable))));
  assert.equal(text(await net.run(readOne(out.readable))), "line");
});

networkTest("a script serves by local name, which the upstream never sees", {}, async (net) => {
  const guest = await net.host();
  const server = net.gateway.serve({ hostname: "App.Internal." }, ({ url }) => new Response(url));
  net.gateway.serve({ hostname: "0.0.0.0" }, () => new Response("router"));
  const listener = net.gateway.listen({ hostname: "app.internal", port: 7 });
  const fetchText = (url) => net.run(textOf(guest.fetch(url)));
  assert.equal(await fetchText("http://app.internal/a?b"), "http://app.internal/a?b");
  assert.equal(await fetchText("http://192.168.86.1/"), "router");
  await net.run(guest.connect({ hostname: "app.internal", port: 7 }));
  assert.deepEqual((await listener.accept()).localAddress, { hostname: "app.internal", port: 7 });
  assert.throws(() => net.gateway.listen({ hostname: "app.internal", port: 80 }), /in use/);
  assert.throws(() => net.gateway.listen({ hostname: "a b", port: 80 }), TypeError);

  server.close();
  await assert.rejects(fetchText("http://app.internal/"), { code: "refused" });
  net.gateway.serve({ hostname: "app.internal" }, () => new Response("second"));
  server.close();
  assert.equal(await fetchText("http://app.internal/"), "second");
  assert.deepEqual(net.peers, []);
});

networkTest("guests get their own leases, and reach each other and outside", {}, async (net) => {
  const guests = await Promise.all([0, 1, 2].map(() => net.host()));
  assert.equal(new Set(guests.map(({ address }) => address)).size, 3);
  const bystander = net.rawGuest();
  for (const guest of guests) guest.serve({}, () => new Response(guest.address));
  const work = guests.map(async (guest, index) => {
    const { address } = guests[(index + 1) % 3];
    assert.equal(await textOf(guest.fetch(`http://${address}/`)), address);
    await write((await guest.connect({ hostname: "a.test", port: 1 })).writable, "hi");
  });
  await net.run(Promise.all(work));
  assert.ok((await bystander.take()).every(({ arp }) => arp), "only broadcasts are flooded");
  assert.deepEqual(net.peers.map(({ text }) => text), ["hi", "hi", "hi"]);
});

networkTest("isolated guests reach only the outside", { isolate: true }, async (net) => {
  const [guest, other] = [net.rawGuest(), net.rawGuest()];
  guest.arp(other.address);
  guest.ping(other.address, undefined, { toMac: other.mac });
  assert.ok(await guest.isRefused(other.address, 80));
  assert.deepEqual([await other.take(), net.peers], [[], []]);

  const connection = await guest.dial(OUTSIDE, 80);
  Object.assign(other, { mac: guest.mac, address: guest.address });
  other.tcp(OUTSIDE, { ...connection.ports, seq: connection.seq, flags: TcpFlag.Rst });
  await other.dial(OUTSIDE, 80);
  assert.deepEqual(net.peers.map(({ isReset }) => isReset), [false, false]);
});

networkTest("claims in ARP cost no other guest a lease", { isolate: true }, async (net) => {
  const [victim, greedy] = [net.rawGuest(), net.rawGuest()];
  await victim.dhcp(3, { requested: victim.address });
  greedy.arp(ROUTER, { senderAddress: victim.address });
  assert.equal((await victim.dhcp(3, { clientAddress: victim.address })).type, 5);
  for (let host = 1; host < 254; host++) greedy.arp(ROUTER, { senderAddress: ROUTER + host });
  assert.equal((await net.host()).address, "192.168.86.101");
});

networkTest("saved leases and names work on another gateway", {}, async (net) => {
  const old = new Network();
  const mac = "02:00:00:00:00:77";
  await old.host();
  const [address] = await old.run((await old.host({ mac })).lookup("a.test"));
  const state = JSON.parse(JSON.stringify(old.gateway.save()));
  await old.close();
  assert.deepEqual(createGateway({ state }).save(), state);
  assert.deepEqual([state.leases[1], state.names], [[mac, "192.168.86.101"], [[
    "a.test",
    address,
  ]]]);

  net.gateway.restore(state);
  assert.equal((await net.host()).address, "192.168.86.102");
  const guest = await net.host({ mac });
  assert.equal(guest.address, "192.168.86.101");
  assert.notDeepEqual(await net.run(guest.lookup("b.test")), [address]);
  await net.run(guest.connect({ hostname: address, port: 80 }));
  assert.equal(net.peers[0].target.hostname, "a.test");
});

networkTest("restoring resets connections, and asks for MAC addresses anew", {}, async (net) => {
  const guest = net.rawGuest();
  await guest.dial(OUTSIDE, 80);
  net.gateway.restore(net.gateway.save());
  assert.ok((await guest.one()).tcp.flags & TcpFlag.Rst && net.peers[0].isReset);
  net.gateway.connect({ port: 80 }).catch(() => {});
  assert.equal((await guest.one()).arp.targetAddress, guest.address);
});

networkTest("no query makes the state impossible to restore", {}, async (net) => {
  net.gateway.listen({ hostname: "10.0.0.5", port: 80 });
  await net.rawGuest().dns("10.0.0.5");
  assert.deepEqual(createGateway({ state: net.gateway.save() }).save().names, []);
});

networkTest("damaged state throws, and changes nothing", {}, async (net) => {
  const guest = await net.host();
  await net.run(guest.connect({ hostname: "a.test", port: 80 }));
  const good = net.gateway.save();
  const [[mac, address]] = good.leases;
  const other = { version: 1, leases: [], names: [] };
  const damaged = [
    ...[undefined, null, 1, "{}", [], {}, { ...other, version: 2 }],
    ...[undefined, {}, [null], [[mac]], [["x", address]], [[mac, "10.0.0.1"]], [[{}, {}]]]
      .concat([[[mac, address], ["02:00:00:00:00:09", address]], [[mac, "192.168.86.1"]]])
      .map((leases) => ({ ...other, leases })),
    ...[undefined, [7], [["a.test", "10.0.0.1"]], [["a\r\nb", "198.18.0.1"]]]
      .concat([[["a", "198.18.0.1"], ["b", "198.18.0.1"]]])
      .map((names) => ({ ...other, names })),
    { ...good, clientIds: [["aa", address], ["bb", address]] },
  ];
  for (const state of damaged) {
    assert.throws(() => net.gateway.restore(state), { name: "TypeError", message: /^Cannot / });
  }
  assert.deepEqual([net.gateway.save(), net.gateway.connections().length], [good, 1]);
});

networkTest("events and counters tell what happened", {}, async (net) => {
  const { gateway } = net;
  const seen = { open: [], close: [], neighbor: [], detach: [], in: [], out: [] };
  for (const type of ["open", "close", "neighbor", "detach"]) {
    gateway.on(type, (event) => seen[type].push(event));
  }
  gateway.on("frame", ({ frame, direction }) => seen[direction].push(frame.length));
  gateway.on("frame", assert.fail)();
  const guest = net.rawGuest();
  const connection = await guest.dial(await guest.lookUp("a.test"), 80);
  connection.send({ payload: bytes("abc") });
  net.peers[0].output.enqueue(bytes("hello"));
  await connection.drain();
  assert.deepEqual(gateway.connections(), [{
    id: 1,
    protocol: "tcp",
    localAddress: { hostname: "a.test", port: 80 },
    remoteAddress: { hostname: "192.168.86.100", port: 1024 },
    state: "established",
    bytesSent: 5,
    bytesReceived: 3,
    error: undefined,
  }]);
  guest.udp(OUTSIDE, 99, bytes("x"));
  guest.detach();
  guest.detach();

  assert.deepEqual(seen.open.map(({ protocol }) => protocol), ["tcp", "udp"]);
  assert.deepEqual(seen.close.map(({ error }) => error.code), ["unreachable", "unreachable"]);
  assert.deepEqual(seen.neighbor, [
    { mac: "02:00:00:00:00:01", address: "192.168.86.100", link: guest.link },
  ]);
  assert.deepEqual(seen.detach, [guest.link]);
  const sum = (sizes) => sizes.reduce((a, b) => a + b);
  const { framesSent, bytesSent, framesReceived, bytesReceived } = gateway.stats();
  assert.deepEqual([framesSent, bytesSent], [seen.out.length, sum(seen.out)]);
  assert.deepEqual([framesReceived, bytesReceived], [seen.in.length, sum(seen.in)]);
});

networkTest("the authority's certificate is served, whatever the way out", {
  authority: { certificate: "PEM\n" },
  upstream: { connect: assert.fail, judgeName: () => ({ refusedBy: "only" }) },
  resolver: assert.fail,
}, async (net) => {
  const guest = await net.host();
  net.gateway.restore({ ...net.gateway.save(), names: [["a.test", "198.18.0.1"]] });
  const get = (path) => guest.fetch(`http://guestwire.internal/${path}`);
  assert.equal(await net.run(textOf(get("ca.pem"))), "PEM\n");
  assert.equal((await net.run(get("key.pem"))).status, 404);
});

const refuse = (target, { onRefusal }) => {
  onRefusal(target, "only");
  return Promise.reject(new NetworkError("blocked", "No"));
};

networkTest("each refusal is an event", {
  upstream: {
    connect: refuse,
    connectUdp: refuse,
    judgeName: () => ({ refusedBy: "deny *.test" }),
  },
}, async (net) => {
  const events = [];
  net.gateway.on("refusal", (event) => events.push(event));
  const guest = net.rawGuest();
  await guest.dns("a.test");
  await guest.isRefused(OUTSIDE, 80);
  guest.udp(OUTSIDE, 99, bytes("x"));
  assert.deepEqual(events, [
    { hostname: "a.test", protocol: "dns", rule: "deny *.test" },
    { hostname: "203.0.113.9", port: 80, protocol: "tcp", rule: "only" },
    { hostname: "203.0.113.9", port: 99, protocol: "udp", rule: "only" },
  ]);
});

networkTest("a connection to a paused guest waits for it", {}, async (net) => {
  const guest = net.rawGuest();
  guest.room = 0;
  const probing = net.gateway.probe({ port: 80 });
  assert.equal(await Promise.race([probing, net.clock.advance(HOUR_MS)]), undefined);
  guest.makeRoom(Infinity);
  assert.equal(await net.run(probing), false);
});

networkTest("the switch forgets the station that has been silent longest", {
  limits: { maxArpEntries: 2 },
}, async (net) => {
  const [bridge, sender, bystander] = [net.rawGuest(), net.rawGuest(), net.rawGuest()];
  for (bridge.mac of [2, 4, 2, 6]) bridge.ethernet(0x9000, new Uint8Array(50));
  for (const toMac of [2, 4, 6]) sender.ethernet(0x9000, new Uint8Array(50), { toMac });
  assert.equal((await bystander.one()).ethernet.destination, 4);
});

for (const isolate of [false, true]) {
  networkTest(`the default guest is followed to the address that it uses now, isolate ${isolate}`, {
    isolate,
  }, async (net) => {
    const machine = net.rawGuest();
    const dialled = async () => {
      net.gateway.connect({ port: 22 }).catch(() => {});
      return (await machine.take()).findLast(({ tcp }) => tcp).ipv4.destination;
    };
    const system = { more: { 61: bytes("\0system") } };
    for (const fields of [system, {}, system]) {
      assert.equal(await machine.lease(fields), await dialled());
    }
    for (machine.address of [ROUTER + 5, ROUTER + 6, ROUTER + 5]) {
      machine.arp(ROUTER);
      assert.equal(await dialled(), machine.address);
    }
  });
}

networkTest("gateways that share a counter never give one stand-in to two hosts", {}, async () => {
  let count = 2 ** 32 - 3;
  const given = [];
  for (const name of ["a.test", "b.test"]) {
    const net = new Network({ standInCounter: () => count++ });
    const guest = await net.host();
    given.push(...await net.run(guest.lookup(name)));
    assert.equal(await net.run(guest.probe({ hostname: given[0], port: 80 })), name === "a.test");
    await net.close();
  }
  assert.deepEqual(given, ["198.19.255.253", "198.19.255.254"]);
});

for (const lists of [{}, { only: ["db.test"] }, { deny: ["db.test:22"] }]) {
  Deno.test(`a guest goes where the resolver says, with ${JSON.stringify(lists)}`, async () => {
    const dialled = [];
    const refuse = ({ hostname }) => {
      dialled.push(hostname);
      return Promise.reject(new NetworkError("refused", "Only the address matters"));
    };
    const upstream = directUpstream({
      ...lists,
      allow: ["203.0.113.0/24"],
      dialler: { connect: refuse },
      lookup: () => Promise.resolve(["203.0.113.66"]),
    });
    const net = new Network({ upstream, resolver: tableResolver({ "db.test": "203.0.113.9" }) });
    await net.run((await net.host()).probe({ hostname: "db.test", port: 80 }));
    await net.close();
    assert.deepEqual(dialled, ["203.0.113.9"]);
  });
}
